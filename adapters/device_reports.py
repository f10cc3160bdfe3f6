"""Returns: what a station sends back, as the same bytes over HTTP or MQTT.

    word = Answered(address=address, alert_id=bulletin.alert_id, channel=bulletin.channel, stage=stage)
    frame = sign_return(word, secret)      # at the station, which keeps these bytes until a path takes them
    await accept_return(context, frame)    # at the hub

A return has no expiry, since it may wait days for a link. The hub remembers its `id` instead.
"""

import asyncio
import hmac
from secrets import token_hex
from weakref import WeakValueDictionary

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from adapters.bulletin import BadFrame
from adapters.signing import device_secret
from broker.channel import Context, Reply, Return, Stage

LONGEST_REPORT = 2000  # characters
LARGEST_RETURN = 16_384  # bytes

_TAG = b"TCR1"
_MAC = 32
_PRINTABLE = r"^[^\x00-\x1f\x7f]+$"
_being_stored: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()


class _FromStation(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_extra=lambda schema: schema["required"].append("id"))

    id: str = Field(
        default_factory=lambda: token_hex(12),
        pattern=r"^[0-9a-f]{16,64}$",
        description="random, and the same each time this return is sent",
    )
    address: str = Field(max_length=256, pattern=_PRINTABLE, description="whose secret signs it")


class Answered(_FromStation):
    """How far an alert has got at a station."""

    alert_id: str = Field(max_length=64, pattern=_PRINTABLE)
    channel: str = Field(max_length=256, pattern=_PRINTABLE, description="from the bulletin")
    stage: Stage
    carry_to: str | None = Field(default=None, description="from the bulletin")


class Report(_FromStation):
    """Free text from the village."""

    text: str = Field(min_length=1, max_length=LONGEST_REPORT)


RETURN: TypeAdapter[Answered | Report] = TypeAdapter(Answered | Report)


def sign_return(word: Answered | Report, secret: bytes) -> bytes:
    content = _TAG + word.model_dump_json(exclude_none=True).encode()
    return content + hmac.digest(secret, content, "sha256")


async def accept_return(context: Context, frame: bytes) -> Return | Reply | None:
    """Report a return to the hub, and give its event; None for a repeat. Raises BadFrame.

    Either way it is on disk by then, and can be confirmed to the station.
    """
    word = _read(context, frame)
    event: Return | Reply
    if isinstance(word, Report):
        event = Reply(word.address, word.text, is_report=True)
    else:
        event = Return(word.address, word.alert_id, word.stage, word.channel, word.carry_to)
    key = f"return {word.address} {word.id}"
    async with _being_stored.setdefault(key, asyncio.Lock()):
        if await context.recall(key):
            return None
        # In this order, a crash between the two repeats a return rather than losing it.
        await context.report(event)
        await context.remember(key, b"1")
    return event


def _read(context: Context, frame: bytes) -> Answered | Report:
    if len(frame) > LARGEST_RETURN:
        raise BadFrame(f"a return is at most {LARGEST_RETURN} bytes")
    content, mac = frame[:-_MAC], frame[-_MAC:]
    if not content.startswith(_TAG):
        raise BadFrame(f"a return begins with {_TAG.decode()}")
    try:
        word = RETURN.validate_json(content.removeprefix(_TAG))
    except ValueError:
        raise BadFrame("the return is neither an answer nor a report") from None
    if not hmac.compare_digest(mac, hmac.digest(device_secret(context, word.address), content, "sha256")):
        raise BadFrame("the return is not signed with the secret of its address")
    if "id" not in word.model_fields_set:
        raise BadFrame("the return has no id")
    return word
