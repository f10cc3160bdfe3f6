"""Asks the controller how often each cell has broadcast. That count is this channel's receipt."""

import asyncio
import time
from contextlib import suppress

from adapters.cbsp import causes, wire
from adapters.cbsp.ledger import Ledger
from adapters.cbsp.link import Lost, Session
from adapters.cbsp.planning import Broadcast
from adapters.cbsp.reconciler import TICK, Reconciler, failures, name_cells
from adapters.cbsp.settings import CbspSettings
from adapters.cbsp.wire import Cell, Kind
from broker.channel import Context, Receipt, Trouble

_PATIENCE = 2  # repetition periods, after which a cell that has broadcast nothing is reported
_EASING = 0.25  # the pause before asking again, as a share of the time waited so far


class Counts:
    def __init__(
        self, settings: CbspSettings, context: Context, ledger: Ledger, reconciler: Reconciler
    ) -> None:
        self._period = settings.repeat_every.total_seconds()
        self._context = context
        self._ledger = ledger
        self._reconciler = reconciler
        # By delivery.
        self._on_air_since: dict[str, float] = {}  # by the hub's clock
        self._next_ask: dict[str, tuple[float, float]] = {}  # in real time: since when, and when next
        self._reported: set[str] = set()

    async def watch(self) -> None:
        audited = self._now()
        while True:
            await asyncio.sleep(TICK)
            if (session := self._reconciler.link.session) is None:
                continue
            with suppress(Lost):
                for name, alert_id in list(self._ledger.awaited.items()):
                    await self._seek_receipt(session, name, alert_id)
                # Finds what a cell has dropped without a word, or has sent as often as it was asked to.
                if self._now() >= audited + self._period:
                    audited = self._now()
                    for one in self._ledger.broadcasts():
                        await self._count(session, one)

    def _now(self) -> float:
        return self._context.now().timestamp()

    async def _seek_receipt(self, session: Session, name: str, alert_id: str) -> None:
        if not (own := self._ledger.standing(alert_id)):
            self._close(name)
            return
        cells = {cell for one in own for cell in one.cells}
        first, due = self._next_ask.get(name, (time.monotonic(), 0))
        if time.monotonic() < due or not any(self._reconciler.confirmed.get(one.reference) for one in own):
            return
        pause = min(_EASING * (time.monotonic() - first), self._period)
        self._next_ask[name] = first, time.monotonic() + pause
        overdue = self._now() > self._on_air_since.setdefault(name, self._now()) + _PATIENCE * self._period

        silent: set[Cell] = set()
        done = set(cells)
        for one in own:
            counts = await self._count(session, one)
            silent |= {cell for cell, count in counts.items() if not count}
            done -= {cell for cell in one.cells if not counts.get(cell)}
        if silent and overdue and name not in self._reported:
            text = f"{name_cells(silent)} took alert {alert_id}, but no broadcast of it is reported"
            await self._context.report(Trouble(text))
            self._reported.add(name)
        if done and (overdue or not silent):
            await self._context.report(
                Receipt(name, detail=f"broadcast in {len(done)} of {len(cells)} cells")
            )
            self._close(name)
            await self._ledger.save()

    def _close(self, name: str) -> None:
        self._ledger.stop_awaiting(name)
        self._on_air_since.pop(name, None)
        self._next_ask.pop(name, None)
        self._reported.discard(name)

    async def _count(self, session: Session, one: Broadcast) -> dict[Cell, int]:
        """For the cells that took it. Some controllers never answer, which counts as no broadcast."""
        reference = one.reference
        counts = dict.fromkeys(one.cells.intersection(self._reconciler.confirmed.get(reference, ())), 0)
        for cells in wire.batches(counts):
            answer = await session.ask(wire.about(Kind.STATUS, reference.identifier, reference.serial, cells))
            if answer is None:
                break
            counts |= {cell: count for place, count in answer.counts for cell in place.among(cells)}
            if lost := {c for c, cause in failures(answer, cells).items() if cause == causes.UNKNOWN_MESSAGE}:
                self._reconciler.confirmed.get(reference, set()).difference_update(lost)
                self._ledger.touched |= lost
        return counts
