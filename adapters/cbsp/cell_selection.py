"""Finds the cells that serve an alert's areas, from the carrier's latest file, off the event loop."""

import asyncio
from functools import partial

import shapely
import structlog

from adapters.cbsp import wire
from adapters.cbsp.assignment import CellSelection
from adapters.cbsp.settings import CbspSettings
from adapters.ground import ground_of
from broker.channel import Context, Spread, Trouble
from broker.geo.cells import Cells, CellsFile, Method, load_cells
from broker.geo.cells.load import EVERY_CARRIER

log = structlog.get_logger()

_LOOK_EVERY = 1.0  # seconds
_LOAD_EVERY = 5.0  # while there is no sound file at all
_KEPT_SELECTIONS = 32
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
        self._selections: dict[tuple[bytes, Method], asyncio.Task[_Selection]] = {}
        self._selected_from: Cells | None = None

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
        """Turns the ground that the relay has decided into cells."""
        ground = await ground_of(self._context, spread)
        if ground.placed or ground.others or not shapely.is_empty(ground.standing):
            await self._tried.wait()
        if self._file is None:
            if ground.placed or not shapely.is_empty(ground.standing):
                raise NoCellsFile(self.fault)
            # So a Cancel for everyone needs no file.
            return CellSelection({}, ground.elsewhere, others=[(other, None) for other in ground.others])
        method = self._settings.method
        found = {message: await self._chosen(own, method) for message, own in ground.placed.items()}
        follows = bool(spread.earlier) and not spread.moving
        return CellSelection(
            cells={message: cells for message, (cells, _) in found.items()},
            elsewhere=ground.elsewhere,
            reaching={one: await self._serving(own) for one, own in ground.placed.items() if follows},
            standing=await self._serving(ground.standing),
            kept=await self._serving(ground.kept),
            others=[(other, await self._serving(other.ground)) for other in ground.others],
            unaddressed=tuple(dict.fromkeys(name for _, unnamed in found.values() for name in unnamed)),
        )

    async def cells_in(self, ground: shapely.Geometry) -> wire.Cells:
        return (await self._chosen(ground, self._settings.method))[0]

    async def _serving(self, ground: shapely.Geometry) -> wire.Cells:
        """Returns every cell that may be heard on some ground, which is more than `tower` would choose."""
        return await self.cells_in(ground) | (await self._chosen(ground, "footprint"))[0]

    async def _chosen(self, ground: shapely.Geometry, method: Method) -> _Selection:
        """Selects once for all translations, the review and every attempt, even one that runs out of time."""
        if self._file is None or shapely.is_empty(ground):
            return wire.Cells(), []
        if self._selected_from is not (cells := self._file.cells):
            self._selected_from, self._selections = cells, {}
        if (key := (shapely.to_wkb(ground), method)) not in self._selections:
            if len(self._selections) >= _KEPT_SELECTIONS:
                del self._selections[next(iter(self._selections))]
            self._selections[key] = asyncio.create_task(
                asyncio.to_thread(self._select, cells, ground, method)
            )
        try:
            return await asyncio.shield(self._selections[key])
        except Exception:
            self._selections.pop(key, None)
            raise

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

    def _select(self, cells: Cells, ground: shapely.Geometry, method: Method) -> _Selection:
        named, unnamed = set(), []
        for index in cells.select(ground, method).tolist():
            cell = cells[index]
            if self._settings.carrier not in (None, cell.carrier) or cell.radio in _OTHER_RADIOS:
                continue
            if cell.lac is None or cell.ci is None or max(cell.lac, cell.ci) > 0xFFFF:
                unnamed.append(cell.id)
            else:
                named.add(wire.cell(cell.lac, cell.ci))
        return wire.Cells(named), unnamed
