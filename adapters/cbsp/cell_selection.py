"""Finds the cells that serve an alert's areas, from the carrier's latest file, off the event loop."""

import asyncio
from functools import partial
from weakref import WeakKeyDictionary

import shapely
import structlog

from adapters.cbsp import wire
from adapters.cbsp.desired_state import CellSelection
from adapters.cbsp.settings import CbspSettings
from broker.channel import Context, Message, Spread, Trouble
from broker.geo.cells import Cells, CellsFile, load_cells
from broker.geo.cells.load import EVERY_CARRIER

log = structlog.get_logger()

_LOOK_EVERY = 1.0  # seconds
_LOAD_EVERY = 5.0  # while there is no sound file at all
_OTHER_RADIOS = {"UMTS", "LTE", "NR", "CDMA", "3G", "4G", "5G"}  # their numbers could match a GSM cell's

_Selection = tuple[wire.Cells, list[str]]  # and the ids of cells that cannot be named in CBSP


class NoCellsFile(Exception):
    """None has been read yet."""


class CellSelector:
    def __init__(self, settings: CbspSettings, context: Context) -> None:
        self.fault = ""  # why there are no cells
        self._settings = settings
        self._context = context
        self._file: CellsFile | None = None
        self._tried = asyncio.Event()
        self._selections: WeakKeyDictionary[Message, asyncio.Task[list[_Selection | None]]] = (
            WeakKeyDictionary()
        )

    async def keep_fresh(self) -> None:
        while self._file is None:
            await self._load()
            if self.fault:
                await asyncio.sleep(_LOAD_EVERY)
        while True:
            await asyncio.sleep(_LOOK_EVERY)
            if replacement := await asyncio.to_thread(self._file.refresh):
                if replacement.taken:
                    log.info(replacement.sentence, channel=self._context.channel)
                    await self._look_over(self._file.cells)
                else:
                    await self._context.report(Trouble(replacement.sentence))

    async def select(self, spread: Spread) -> CellSelection:
        """Worked out once for the review and every attempt, even if one of them runs out of time."""
        if not spread.placed:  # so a Cancel needs no file
            return CellSelection({})
        await self._tried.wait()
        if self._file is None:
            raise NoCellsFile(self.fault)
        key = spread.placed[0]
        if key not in self._selections:
            self._selections[key] = asyncio.create_task(self._select_all(self._file.cells, spread))
        try:
            selections = await asyncio.shield(self._selections[key])
        except Exception:
            self._selections.pop(key, None)
            raise
        found = dict(zip(spread.placed, selections, strict=True))
        return CellSelection(
            {message: selection[0] if selection else wire.Cells() for message, selection in found.items()},
            unfound=any(message.alarm and selection is None for message, selection in found.items()),
            unaddressed=tuple(dict.fromkeys(name for one in selections if one for name in one[1])),
        )

    async def cells_in(self, ground: shapely.Geometry) -> wire.Cells:
        if self._file is None or shapely.is_empty(ground):
            return wire.Cells()
        return (await asyncio.to_thread(self._select, self._file.cells, ground))[0]

    async def _load(self) -> None:
        settings = self._settings
        masks = {EVERY_CARRIER: settings.mask} if settings.mask else None
        load = partial(load_cells, range_km=settings.range_km, masks=masks)
        try:
            self._file = await asyncio.to_thread(CellsFile, settings.cells, load)
        except Exception as error:  # whatever it is, alerts must be told why they wait
            self.fault = f"the cells file cannot be used: {error}"
        else:
            self.fault = ""
        self._tried.set()
        if self._file:
            await self._look_over(self._file.cells)

    async def _look_over(self, cells: Cells) -> None:
        path, carrier, carriers = self._settings.cells, self._settings.carrier, ", ".join(cells.carriers[:10])
        for note in cells.notes:
            log.warning(note, channel=self._context.channel)
        if carrier is None and len(cells.carriers) > 1:
            text = f"{path} has several carriers ({carriers}); set carrier, or the wrong cells may broadcast"
            await self._context.report(Trouble(text))
        elif carrier is not None and carrier not in cells.carriers:
            text = f'{path} has no cell of the carrier "{carrier}", so nothing can be broadcast'
            await self._context.report(Trouble(text))

    async def _select_all(self, cells: Cells, spread: Spread) -> list[_Selection | None]:
        """For each placed message. None where its ground is unknown."""
        by_ground: dict[bytes, _Selection] = {}  # translations usually repeat one area
        selections: list[_Selection | None] = []
        for message in spread.placed:
            ground = await self._context.ground(message.info) if message.info else None
            if ground is None or shapely.is_empty(ground):
                selections.append(None)
                continue
            if (key := shapely.to_wkb(ground)) not in by_ground:
                by_ground[key] = await asyncio.to_thread(self._select, cells, ground)
            selections.append(by_ground[key])
        return selections

    def _select(self, cells: Cells, ground: shapely.Geometry) -> _Selection:
        named, unnamed = set(), []
        for index in cells.select(ground, self._settings.method).tolist():
            cell = cells[index]
            if self._settings.carrier not in (None, cell.carrier) or cell.radio in _OTHER_RADIOS:
                continue
            if cell.lac is None or cell.ci is None or max(cell.lac, cell.ci) > 0xFFFF:
                unnamed.append(cell.id)
            else:
                named.add(wire.cell(cell.lac, cell.ci))
        return wire.Cells(named), unnamed
