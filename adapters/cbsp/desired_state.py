"""What one alert asks each cell to say (rules 5, 9 and 11). No I/O."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from adapters.cbsp import pages
from adapters.cbsp.planning import Broadcast, Content, Wanted
from adapters.cbsp.settings import CbspSettings
from adapters.cbsp.wire import Cell, Cells
from adapters.siren.frame import EVERYONE, LONGEST_TEXT, Action, Command, tag
from adapters.siren.policy import action_for, tone_for
from broker.cap.threat import Threat
from broker.channel import Message, Purpose, Spread, Wording
from broker.channel.wording import hazard_line


@dataclass(frozen=True)
class CellSelection:
    """Where an alert's `<info>`s fall."""

    cells: Mapping[Message, Cells]  # for each of `Spread.placed`
    unfound: bool = False  # a warning's area could not be found, so no cell is known to be outside it
    unaddressed: tuple[str, ...] = ()  # selected cells that have no lac and ci

    def without(self, cells: Cells) -> "CellSelection":
        return replace(self, cells={message: own - cells for message, own in self.cells.items()})


@dataclass(frozen=True)
class DesiredState:
    """One alert, on one channel, at one moment."""

    settings: CbspSettings
    spread: Spread
    now: datetime
    sign: Callable[[Command], str]

    def wanted(self, selection: CellSelection, earlier: Sequence[Broadcast]) -> Wanted:
        contents: dict[Content, set[Cell]] = defaultdict(set)
        ended: set[Cell] = set()
        for (messages, incidents), cells in self._groups(selection, earlier).items():
            if messages[0].purpose is not Purpose.UNCHANGED:
                ended |= cells
            for content in self._contents(messages, incidents):
                contents[content] |= cells
        ranked = sorted(contents, key=lambda content: content.rank, reverse=True)
        return Wanted({content: Cells(contents[content]) for content in ranked}, Cells(ended))

    def cut(self, selection: CellSelection, earlier: Sequence[Broadcast]) -> list[str]:
        """The languages in which some cell's text must be cut to fit."""
        said = (
            one for messages, _ in self._groups(selection, earlier) for one in self._by_language(messages)
        )
        return sorted(
            {self._language(message) for message, wording in said if not pages.fits(wording.text())}
        )

    def _groups(
        self, selection: CellSelection, earlier: Sequence[Broadcast]
    ) -> dict[tuple[tuple[Message, ...], frozenset[str]], set[Cell]]:
        """Cells by the messages that apply to them, and by the incidents that they have carried."""
        covering: dict[Cell, list[Message]] = defaultdict(list)
        for message, cells in selection.cells.items():
            for cell in cells:
                covering[cell].append(message)
        incidents: dict[Cell, set[str]] = defaultdict(set)
        for old in earlier:
            for cell in old.cells:
                incidents[cell].add(old.content.incident_id)
        warnings = [old for old in earlier if old.content.warns]
        warned = Cells().union(*(old.cells for old in warnings))
        standing = Cells().union(
            *(old.cells for old in warnings if old.content.expires > self.now.timestamp())
        )

        elsewhere = self.spread.elsewhere
        reach = {
            Purpose.WARNING: warned,
            Purpose.UNCHANGED: standing,
            Purpose.UNCOVERED: Cells() if selection.unfound else standing,
        }.get(elsewhere[0].purpose, Cells(incidents))
        grave = {message for message in selection.cells if self.settings.takes(_threat(message))}
        groups: dict[tuple[tuple[Message, ...], frozenset[str]], set[Cell]] = defaultdict(set)
        for cell in covering.keys() | reach:
            own = covering.get(cell, [])
            own = [message for message in own if message.alarm] or own
            # The threshold holds back only what is new to a cell: a warning that eases must still be told.
            if own and cell not in (warned if own[0].alarm else incidents):
                own = [message for message in own if message in grave]
                if not own:
                    continue
            groups[tuple(own) or elsewhere, frozenset(incidents.get(cell, ()))].add(cell)
        return groups

    def _by_language(self, messages: Sequence[Message]) -> list[tuple[Message, Wording]]:
        """One for each language. The gravest is first, since only its identifier is on in every phone."""
        order = {_primary(one.language): -n for n, one in reversed(list(enumerate(self.spread.elsewhere)))}

        def standing(message: Message) -> tuple[Threat, int]:
            return _threat(message), order.get(_primary(self._language(message)), -len(self.spread.elsewhere))

        languages: dict[str, list[Message]] = defaultdict(list)
        for message in sorted(messages, key=standing, reverse=True):
            languages[self._language(message)].append(message)
        worded: dict[Wording, tuple[Message, Wording]] = {}
        for lead, *lesser in languages.values():
            wording = _with_lesser(lead.wording, (message.wording for message in lesser))
            worded.setdefault(wording, (lead, wording))
        return list(worded.values())

    def _contents(self, messages: Sequence[Message], incidents: frozenset[str]) -> Iterator[Content]:
        said = self._by_language(messages)
        yield from self._frames(*said[0], incidents)
        for position, (message, wording) in enumerate(said):
            identifier = self.settings.identifiers.of(message, further=position > 0)
            text = pages.fit(wording).text
            # CAP lets an event be empty, and a broadcast of no pages is none.
            content = self._content(message, identifier, text or message.phrases["warning"], position)
            yield replace(content, gist=pages.fit(_advice(wording)).text or content.text)

    def _frames(self, message: Message, wording: Wording, incidents: frozenset[str]) -> Iterator[Content]:
        """Signed commands to every siren that hears the cell."""
        if (sirens := self.settings.sirens) is None:
            return
        identifier = sirens.drill_identifier if message.drill else sirens.identifier
        action = action_for(message, sirens)
        if identifier is None or (action is Action.SHOW and not sirens.text):
            return
        text = wording.fit(lambda text: len(text) <= LONGEST_TEXT)[:LONGEST_TEXT] if sirens.text else ""
        advice = _advice(wording).fit(lambda text: len(text) <= LONGEST_TEXT) if sirens.text else ""
        for incident in sorted({message.incident_id, *(incidents if action is Action.STOP else ())}):
            command = Command(
                device=EVERYONE,
                incident=tag(incident),
                order=tag(f"{message.alert_id} {action} {incident}"),
                # A siren that hears one cell sound and its neighbour stop must sound.
                counter=int(self.now.timestamp() * 1000) + (action is Action.SOUND),
                expires=int(self._expires(message)),
                action=action,
                tone=tone_for(message),
                seconds=sirens.seconds(message) if action is Action.SOUND else 0,
                text=text,
            )
            content = self._content(message, identifier, self.sign(command), position=-1)
            yield replace(content, gist=f"{action.name} {incident} {advice}", language="")

    def _content(self, message: Message, identifier: int, text: str, position: int) -> Content:
        return Content(
            identifier=identifier,
            text=text,
            pages=len(pages.paginate(text).pages),
            gist=text,
            language=self._language(message),
            warns=message.alarm,
            rank=(not message.drill, message.alarm, message.priority, -position, int(self.now.timestamp())),
            alert_id=message.alert_id,
            incident_id=message.incident_id,
            expires=self._expires(message),
        )

    def _language(self, message: Message) -> str:
        """A notice for `elsewhere` is in its fixed phrase's language, whatever the alert's own text is in."""
        if message.info is None or (message in self.spread.elsewhere and not message.alarm):
            return message.language.lower()
        return message.info.language.lower()

    def _expires(self, message: Message) -> float:
        expires = self.spread.expires[message]
        return (expires if message.alarm else min(expires, self.now + self.settings.notice_for)).timestamp()


def _threat(message: Message) -> Threat:
    return Threat.of(message.info) if message.info else Threat()


def _primary(language: str) -> str:
    return language.lower().partition("-")[0]


def _advice(wording: Wording) -> Wording:
    """Leaves out what changes from one bulletin to the next, since a changed broadcast rings every phone."""
    return wording.changed(place="", sender="", time="")


def _with_lesser(lead: Wording, lesser: Iterable[Wording]) -> Wording:
    others = dict.fromkeys((other.event, other.instruction) for other in lesser)
    others.pop((lead.event, lead.instruction), None)
    lines = [lead.also, *(hazard_line(*other) for other in others)]
    return replace(lead.without_reply(), also="\n".join(filter(None, lines)))
