"""Writes and signs the CAP messages that carry out a plan. No I/O."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache

import shapely

from adapters.operator_cap.ledger import Letter
from adapters.operator_cap.planning import Broadcast, Plan, info_of
from adapters.operator_cap.settings import Limits, OperatorCapSettings
from adapters.operator_cap.text import LONG_TEXT, SHORT_TEXT, texts_of
from broker.cap.model import Alert, Area, Category, Info, MsgType, NamedValue, Scope
from broker.cap.read import read_alert
from broker.cap.threat import Threat
from broker.cap.write import write_alert
from broker.channel import Delivery, Message, Spread
from broker.geo.simplify import Simplified, simplify_outward

_LONGEST_NAME = 160


def fitted(ground: shapely.Geometry, limits: Limits) -> Simplified:
    return _fitted(shapely.to_wkb(ground), limits)


@lru_cache(maxsize=32)  # an alert is both reviewed and sent
def _fitted(ground: bytes, limits: Limits) -> Simplified:
    return simplify_outward(shapely.from_wkb(ground), limits.max_polygons, limits.max_points, limits.decimals)


def area_name(message: Message) -> str:
    names = dict.fromkeys(area.description for area in info_of(message).areas if area.description)
    return ", ".join(names)[:_LONGEST_NAME] or "the warned area"


@dataclass(frozen=True)
class Writer:
    """For one delivery, at one moment."""

    settings: OperatorCapSettings
    delivery: Delivery
    spread: Spread
    now: datetime
    sign: Callable[[bytes], bytes]

    def letters(self, plan: Plan) -> list[Letter]:
        """Warnings come first, so that nobody is left between a Cancel and what follows it."""
        warnings = [self._warning(number, one) for number, one in enumerate(plan.broadcasts)]
        return warnings + [self.cancel(old) for old in plan.ended if old.may_be_on_air(self.now)]

    def cancel(self, old: Letter) -> Letter:
        """It has no `<info>`, which a centre could take for a fresh alarm. The note is for its staff."""
        decided = self.spread.ground or self.spread
        said = next((one for one in (*decided.placed, *decided.elsewhere) if one.purpose.stands_down), None)
        note = texts_of(said, self.settings.limits).long if said and not self._warns else None
        alert = self._alert(f"cancel {old.key.identifier}", MsgType.CANCEL, (), old)
        alert = replace(alert, note=note or self.delivery.message.wording.drill or None)
        return self._letter(alert, old.expires, None)

    def afresh(self, update: Letter) -> Letter:
        """The warning in a refused Update, as an Alert that refers to nothing."""
        refused = read_alert(update.cap.encode()).alert
        assert refused is not None
        alert = self._alert(f"afresh {update.key.identifier}", MsgType.ALERT, refused.infos, None)
        return self._letter(alert, update.expires, update.ground)

    @property
    def _warns(self) -> bool:
        return any(one.alarm for one in self.spread.placed)

    def _warning(self, number: int, broadcast: Broadcast) -> Letter:
        polygons = fitted(broadcast.ground, self.settings.limits).polygons
        infos = [self._info(one, Area(area_name(one), polygons)) for one in broadcast.messages]
        kind = MsgType.UPDATE if broadcast.replaces else MsgType.ALERT
        alert = self._alert(f"warning {number}", kind, infos, broadcast.replaces)
        expires = max(self.spread.expires[one] for one in broadcast.messages)
        return self._letter(alert, expires, shapely.to_wkb(broadcast.ground, hex=True))

    def _info(self, message: Message, area: Area) -> Info:
        """Only the fitted text goes, so that whichever element a centre shows is short enough and marked."""
        info, texts = info_of(message), texts_of(message, self.settings.limits)
        parameters = dict(self.settings.parameters)
        if texts.short is not None:
            parameters |= {SHORT_TEXT: texts.short, LONG_TEXT: texts.long}
        event = f"{message.wording.drill} {message.wording.event or message.phrases['warning']}"
        return Info(
            language=info.language,
            categories=info.categories or (Category.OTHER,),
            event=event.strip()[:_LONGEST_NAME],
            response_types=info.response_types,
            urgency=info.urgency,
            severity=info.severity,
            certainty=info.certainty,
            event_codes=info.event_codes,
            expires=self.spread.expires[message],
            sender_name=info.sender_name,
            description=texts.long,
            parameters=tuple(NamedValue(*pair) for pair in parameters.items()),
            areas=(area,),
        )

    def _alert(self, name: str, kind: MsgType, infos: Sequence[Info], old: Letter | None) -> Alert:
        return Alert(
            identifier=str(uuid.uuid5(uuid.NAMESPACE_URL, f"tocsin:{self.delivery.id} {name}")),
            sender=self.settings.sender,
            sent=self.now.replace(microsecond=0),
            status=self.delivery.message.alert.status,
            msg_type=kind,
            scope=Scope.PUBLIC,
            codes=self.settings.codes,
            references=(old.key,) if old else (),
            infos=tuple(infos),
        )

    def _letter(self, alert: Alert, expires: datetime, ground: str | None) -> Letter:
        ends = alert.references[0].identifier if alert.references else None
        cap = self.sign(write_alert(alert)).decode()
        weight = max((Threat.of(info).weight for info in alert.infos), default=0)
        return Letter(
            key=alert.key,
            cap=cap,
            expires=expires,
            ends=ends,
            ground=ground,
            weight=weight,
            delivery_id=self.delivery.id,
        )
