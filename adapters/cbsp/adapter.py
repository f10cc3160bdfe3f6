"""The `cbsp` adapter: turns an alert into broadcasts on the cells that serve its area."""

import asyncio
from functools import partial

from adapters.cbsp import pages
from adapters.cbsp.assignment import CellSelection
from adapters.cbsp.cell_selection import CellSelector, NoCellsFile
from adapters.cbsp.counts import Counts
from adapters.cbsp.desired_state import DesiredState
from adapters.cbsp.following import steadied, without_notices
from adapters.cbsp.ledger import Ledger
from adapters.cbsp.link import Lost
from adapters.cbsp.reconciler import Reconciler
from adapters.cbsp.settings import CbspSettings
from adapters.signing import hub_signer, public_key_text
from adapters.siren.frame import write_command
from broker.channel import (
    Abilities,
    Adapter,
    Context,
    Delivery,
    Health,
    Message,
    Outcome,
    Rendering,
    Review,
    Spread,
)

_NO_CELL = "no cell serves its area"
_NAMED_CELLS = 8


class CbspAdapter(Adapter[CbspSettings]):
    Settings = CbspSettings
    abilities = Abilities(
        area=True,
        public=True,
        receipts=True,
        reminders=False,
        single=True,
        max_length=pages.MOST_PAGES * pages.PAGE_SEPTETS,
    )

    def __init__(self, settings: CbspSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._selector = CellSelector(settings, context)
        self._ledger = Ledger(context)
        self._reconciler = Reconciler(settings, context, self._ledger)

    @classmethod
    def check_address(cls, address: str, country: str | None) -> str:
        if address:
            raise ValueError(f'"{address}" cannot be reached by cell broadcast, which serves an area')
        return address

    def provision(self, address: str) -> dict[str, str]:
        """The same for every siren of the closed group."""
        if (sirens := self.settings.sirens) is None:
            return {}
        identifiers = {"identifier": sirens.identifier, "drill_identifier": sirens.drill_identifier}
        chosen = {name: str(number) for name, number in identifiers.items() if number is not None}
        return chosen | {"hub_key": public_key_text(self.context)}

    def render(self, message: Message) -> Rendering:
        paged = pages.fit(message.wording)
        return Rendering(paged.text, max(1, len(paged.pages)))

    async def start(self) -> None:
        await self._ledger.load()
        counts = Counts(self.settings, self.context, self._ledger, self._reconciler)
        for task in (
            self._selector.keep_fresh,
            self._reconciler.link.keep_connected,
            self._reconciler.tend,
            counts.watch,
        ):
            self.context.spawn(task)
        self.context.spawn(self._ledger.keep_swept)

    async def stop(self) -> None:
        """What is live stays on the air: a warning must not end because the hub restarts."""
        self._reconciler.link.stop()

    async def probe(self) -> Health:
        health = await self._reconciler.link.settled_health()
        return Health(False, self._selector.fault) if self._selector.fault else health

    async def review(self, message: Message) -> Review:
        if (spread := message.spread) is None:
            return Review()
        try:
            selection = await self._selector.select(spread)
        except NoCellsFile as fault:
            return Review(concerns=(("cells-unread", str(fault)),))
        # Its own broadcasts count too, since it may have been sent by now.
        earlier = await self._ledger.of({*spread.earlier, message.alert_id})
        concerns = []
        new = {one: cells for one, cells in selection.cells.items() if _is_new(one)}
        if bare := dict.fromkeys(_area_name(one) for one, cells in new.items() if not cells):
            concerns.append(("no-cells", f"no cell serves {'; '.join(bare)}, so nothing is broadcast there"))
        if count := len(selection.unaddressed):
            named = ", ".join(selection.unaddressed[:_NAMED_CELLS])
            text = (
                f"the cells file gives no usable lac and ci for {count} of its area's cells, such as {named}"
            )
            concerns.append(("cells-unaddressed", text))
        if cut := await asyncio.to_thread(self._desired_state(spread).cut, selection, earlier):
            concerns.append(
                ("text-cut", f"the text in {', '.join(cut)} is cut to fit {pages.MOST_PAGES} pages")
            )
        return Review(bool(any(selection.cells.values()) or earlier or not selection.cells), tuple(concerns))

    async def send(self, delivery: Delivery) -> Outcome:
        message = delivery.message
        if (spread := message.spread) is None:
            return Outcome.refused("cell broadcast serves an area, and cannot reach one device")
        try:
            selection = await self._selector.select(spread)
        except NoCellsFile as fault:
            return Outcome.try_again(str(fault), route_down=True)
        async with self._ledger.turn:
            if not await self._ledger.has_planned(delivery):
                await self._plan(delivery, spread, selection)
        await self._ledger.save()
        if self._reconciler.link.session is None:
            return Outcome.try_again(self._reconciler.link.health().detail, route_down=True)
        try:
            await self._reconciler.align()
        except Lost as error:
            return Outcome.unknown(str(error))
        return self._outcome(message, selection)

    def _desired_state(self, spread: Spread) -> DesiredState:
        sign = partial(write_command, key=hub_signer(self.context))
        return DesiredState(self.settings, spread, self.context.now(), sign)

    async def _plan(self, delivery: Delivery, spread: Spread, selection: CellSelection) -> None:
        earlier, moving = await self._ledger.of(spread.earlier), spread.moving
        if moving and earlier:
            holds, approached = [
                await self._selector.cells_in(one) for one in (moving.holds, moving.approached)
            ]
            selection = steadied(selection, earlier, holds, approached)
        wanted = await asyncio.to_thread(self._desired_state(spread).wanted, selection, earlier)
        if moving:
            wanted = without_notices(wanted)
        await self._ledger.enter(delivery, spread.earlier, wanted, keep_unchanged=moving is not None)

    def _outcome(self, message: Message, selection: CellSelection) -> Outcome:
        """Where an alert warns, it is judged by its warnings and not by its notices."""
        own = self._ledger.standing(message.alert_id)
        warnings = [one for one in own if one.content.warns]
        if message.moving and not own:  # it may be out at sea, and reach cells later
            return Outcome.accepted()
        new = [one for one in selection.cells if _is_new(one)]
        if (
            new
            and not warnings
            and not any(selection.cells.values())
            and (not own or any(o.alarm for o in new))
        ):
            return Outcome.refused(_NO_CELL)
        return self._reconciler.outcome(warnings or own) if own else Outcome.accepted()


def _is_new(message: Message) -> bool:
    """Says whether a message is meant for cells that have had nothing of its incident."""
    return message.alarm or not message.alert.is_follow_up


def _area_name(message: Message) -> str:
    names = [area.description for area in message.info.areas if area.description] if message.info else []
    return f'"{", ".join(names)[:80]}"' if names else "its area"
