"""Declares the table of warnings that move."""

from datetime import datetime

import sqlalchemy as sa
from sqlmodel import Field, SQLModel

from broker.store.tables.columns import Instant


class MotionRow(SQLModel):
    """Holds the state of a moving warning.

    It changes in the same transaction as each alert that it issues.
    """

    tracking: str = Field(primary_key=True)
    state: str
    course: str  # the latest decision, as JSON
    messages: int  # how many it has issued; the next step's identifier follows from this
    first_id: int = Field(foreign_key="alert.id")
    worded_id: int = Field(foreign_key="alert.id")  # whose `<info>`s the steps repeat
    last_id: int = Field(foreign_key="alert.id")
    # The alerts whose targets may yet change, so that a step need not read the whole incident.
    holders: list[int] = Field(sa_type=sa.JSON)
    unplanned: bool  # the latest decision came late, and waits for a step to carry it out
    called: list[str] = Field(sa_type=sa.JSON)  # the causes of attention items since that decision
    due_at: datetime | None = Field(sa_type=Instant, index=True)  # of the next step


class Motion(MotionRow, table=True):
    __tablename__ = "motion"


motion = SQLModel.metadata.tables["motion"]
