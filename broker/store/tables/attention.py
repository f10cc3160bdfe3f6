"""The table of which calls the operator has seen."""

from sqlmodel import Field, SQLModel

from broker.store.tables.relay import LARGE


class SeenCall(SQLModel, table=True):
    """Only those after the oldest call that is still unseen: see `store.calls`."""

    __tablename__ = "seen_call"

    event_id: int = Field(primary_key=True, sa_type=LARGE, sa_column_kwargs={"autoincrement": False})


seen_call = SQLModel.metadata.tables["seen_call"]
