"""Stores one person's work on one alert, so that a reload, a second click or another node finds it."""

import secrets
from datetime import datetime, timedelta

import sqlalchemy as sa
from pydantic import BaseModel

from broker.cap.model import Reference
from broker.issuing.approval import DraftChanged
from broker.issuing.composer.form import Form
from broker.store.issuing import worksheets
from broker.store.relay import alerts

KEY = r"[0-9]{8}-[0-9a-f]{12}"
_KEPT_FOR = timedelta(days=7)
_ONE_CLICK = timedelta(minutes=1)


class Origin(BaseModel, frozen=True):
    """Says what a worksheet starts from, as in the address of `/compose`."""

    template: str = ""
    follow: str = ""
    kind: str = ""
    draft: str = ""


class Outcome(BaseModel, frozen=True):
    """Says what the last press of Send led to."""

    revision: int = 0
    alert: str = ""
    draft: str = ""
    follows: str = ""


class Worksheet(BaseModel, frozen=True):
    key: str
    actor: str
    origin: Origin
    form: Form
    revision: int = 1  # goes up with each change to the form
    sending_at: datetime | None = None  # when Send was first pressed on this revision
    ask_again: str | None = None  # what was chosen with that press: "yes", "no", or "" for the hub's rule
    outcome: Outcome = Outcome()

    @property
    def identifier(self) -> str:
        return f"{self.key}-{self.revision}"

    @property
    def is_done(self) -> bool:
        return self.outcome.revision == self.revision


def new_key(now: datetime) -> str:
    return f"{now:%Y%m%d}-{secrets.token_hex(6)}"


def is_stale(key: str, now: datetime) -> bool:
    """Says whether a key is too old to start on, as it is when it comes from a bookmark."""
    return key < f"{now - timedelta(days=1):%Y%m%d}"


def find(connection: sa.Connection, key: str, actor: str) -> Worksheet | None:
    stored = worksheets.find(connection, f"{key} {actor}")
    return Worksheet.model_validate_json(stored) if stored else None


def _keep(connection: sa.Connection, sheet: Worksheet, **changes: object) -> Worksheet:
    sheet = sheet.model_copy(update=changes)
    worksheets.keep(connection, f"{sheet.key} {sheet.actor}", sheet.model_dump_json().encode())
    return sheet


def save(connection: sa.Connection, now: datetime, sheet: Worksheet) -> None:
    worksheets.forget_before(connection, f"{now - _KEPT_FOR:%Y%m%d}")
    stored = find(connection, sheet.key, sheet.actor)
    if stored is None:
        _keep(connection, sheet)
    elif stored.form != sheet.form:
        _keep(
            connection, stored, form=sheet.form, revision=stored.revision + 1, sending_at=None, ask_again=None
        )


def begin_sending(connection: sa.Connection, now: datetime, sender: str, seen: Worksheet) -> Worksheet:
    """Fixes the time at which a worksheet is sent, and the choice in `seen` of whether to ask again.

    Two clicks get one `<sent>`, on any node, which makes the second a duplicate.
    """
    sheet = find(connection, seen.key, seen.actor)
    if sheet is None or sheet.revision != seen.revision:
        raise DraftChanged("Nothing was sent: the alert was changed after you reviewed it. Read it again.")
    if first := sheet.sending_at:
        if sent := alerts.by_key(connection, Reference(sender, sheet.identifier, first)):
            return _keep(connection, sheet, outcome=Outcome(revision=sheet.revision, alert=sent.public_id))
        if abs(now - first) < _ONE_CLICK and sheet.ask_again == seen.ask_again:
            return sheet
    return _keep(connection, sheet, sending_at=now.replace(microsecond=0), ask_again=seen.ask_again)


def record(connection: sa.Connection, sheet: Worksheet, outcome: Outcome) -> None:
    _keep(connection, find(connection, sheet.key, sheet.actor) or sheet, outcome=outcome)
