"""Declares the table of small values that are stored under an owner and a key."""

from sqlmodel import Field, SQLModel


class KeyValueRow(SQLModel, table=True):
    """Small durable values: the hub's key, and what an adapter must not forget."""

    __tablename__ = "memory"

    owner: str = Field(primary_key=True)
    key: str = Field(primary_key=True)
    value: bytes


memory = SQLModel.metadata.tables["memory"]
