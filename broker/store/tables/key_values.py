"""Declares the table of small values that are stored under an owner and a key."""

from sqlmodel import Field, SQLModel


class KeyValueRow(SQLModel):
    """Holds a small durable value, such as the hub's key or something that an adapter must not forget."""

    owner: str = Field(primary_key=True)
    key: str = Field(primary_key=True)
    value: bytes


class Memory(KeyValueRow, table=True):
    __tablename__ = "memory"


memory = SQLModel.metadata.tables["memory"]
