"""Choosing cells: against PostGIS, beside a vast polygon, and the memory that a million cells take."""

import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psycopg
import shapely

from benchmarks.figure import Figure
from benchmarks.postgres import postgres
from broker.cap.model import Area, Polygon
from broker.errors import InputError
from broker.geo.area import region_of
from broker.geo.cells import Cells, load_cells
from broker.geo.cells.model import Floats
from broker.geo.cells.radio import outlines

WEST_SOUTH, EAST_NORTH = (-92, 30), (-84, 36)  # about 500,000 square kilometres
ALERTS, ROUNDS = 20, 5
GIGABYTE = 1e9
COLUMNS = {"polygons": ",footprint", "radio figures": ",power_w,frequency_mhz,azimuth", "positions": ""}
# PostGIS is credited with whichever is faster.
QUERIES = (
    "SELECT array_agg(id) FROM cell WHERE ST_Intersects(footprint, ST_Collect(%b::bytea[]::geometry[]))",
    "SELECT array_agg(id) FROM unnest(%b::bytea[]) wkb JOIN cell ON ST_Intersects(footprint, wkb::geometry)",
)


def run() -> list[Figure]:
    with TemporaryDirectory() as folder:
        file = Path(folder) / "cells.csv"
        # First, since a new process starts with its parent's peak.
        memory = [_memory(file, kind) for kind in COLUMNS]
        return [*speed(file), *memory]


def speed(file: Path) -> Iterator[Figure]:
    with (
        postgres(shared_buffers="512MB", jit="off", fsync="off") as url,
        psycopg.connect(url, autocommit=True) as database,
    ):
        try:
            database.execute("CREATE EXTENSION postgis")
        except psycopg.Error as error:
            raise InputError(f"PostGIS is needed; install postgresql-15-postgis-3: {error}") from None
        for count in (30_000, 300_000):
            _write_cells(file, count, "polygons")
            cells = load_cells(file)
            _fill(database, file)
            yield from (_against_postgis(database, cells, areas) for areas in (1, 21))
    yield _beside_a_vast_polygon(cells)


def _write_cells(file: Path, count: int, kind: str) -> None:
    random = np.random.default_rng(1)
    with file.open("w") as stream:
        stream.write(f"cell_id,lac,ci,latitude,longitude{COLUMNS[kind]}\n")
        for first in range(0, count, 10_000):
            east, north = random.uniform(WEST_SOUTH, EAST_NORTH, (10_000, 2)).T
            rest = [",50,750,120" if kind == "radio figures" else ""] * len(east)
            if kind == "polygons":
                shapes = outlines(north, east, random.uniform(2000, 2800, len(east)), east * np.nan)
                rest = [f',"{wkt}"' for wkt in shapely.to_wkt(shapes, 7)]
            for n, row in enumerate(zip(north, east, rest, strict=True), first):
                stream.write(f"{n},{n // 1000},{n % 1000},{row[0]:.6f},{row[1]:.6f}{row[2]}\n")


def _fill(database: psycopg.Connection[Any], file: Path) -> None:
    """From the file itself, so that the two answers share no reader."""
    database.execute("DROP TABLE IF EXISTS cell")
    database.execute("CREATE TABLE cell (id text, lac int, ci int, lat float, lon float, footprint geometry)")
    with database.cursor().copy("COPY cell FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write(file.read_bytes())
    database.execute("CREATE INDEX cell_footprint ON cell USING gist (footprint)")
    database.execute("CLUSTER cell USING cell_footprint")
    database.execute("VACUUM ANALYZE cell")


def _storm(random: np.random.Generator) -> Floats:
    """A closed, uneven ring of 12 corners, about 45 km across, as a storm warning is. Longitude first."""
    centre = random.uniform(np.add(WEST_SOUTH, 0.4), np.subtract(EAST_NORTH, 0.4))
    return _ring(centre, random.uniform(0.15, 0.3, 12))


def _ring(centre: Floats, degrees: Floats) -> Floats:
    turn = np.linspace(0, 2 * np.pi, len(degrees), endpoint=False)
    points = centre + degrees[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    return np.vstack([points, points[:1]])


def _against_postgis(database: psycopg.Connection[Any], cells: Cells, areas: int) -> Figure:
    random = np.random.default_rng(areas)
    grounds = [
        shapely.union_all([shapely.Polygon(_storm(random)) for _ in range(areas)]) for _ in range(ALERTS)
    ]
    parameters = [[shapely.to_wkb(shapely.get_parts(ground)).tolist()] for ground in grounds]

    def ours() -> list[list[str]]:
        return [cells.ids[cells.select(ground)].tolist() for ground in grounds]

    def theirs(query: str) -> list[list[str]]:
        return [
            database.execute(query, one, prepare=True, binary=True).fetchall()[0][0] for one in parameters
        ]

    chosen = ours()
    plan = database.execute(f"EXPLAIN {QUERIES[1]}", parameters[0]).fetchall()
    if "cell_footprint" not in str(plan):
        raise AssertionError("PostGIS did not use its index, so the time would mean nothing")
    # For many areas, one shape's box holds every cell and the index is no use.
    rivals = [partial(theirs, query) for query in (QUERIES if areas == 1 else QUERIES[1:])]
    if not all(chosen) or any(list(map(set, rival())) != list(map(set, chosen)) for rival in rivals):
        raise AssertionError("PostGIS chose other cells")
    works: Sequence[Callable[[], object]] = [ours, *rivals]
    tocsin, *others = np.min([[_seconds(work) for work in works] for _ in range(ROUNDS)], axis=0) / ALERTS
    detail = (
        f"{tocsin * 1000:.2f} ms an alert against {min(others) * 1000:.2f} ms, for the same "
        f"{sum(map(len, chosen)) // ALERTS:,} cells; {ALERTS} alerts, best of {ROUNDS} interleaved rounds"
    )
    name = (
        f"Choosing among {len(cells):,} cells for {areas} area{'s' * (areas > 1)}, times as fast as PostGIS"
    )
    return Figure(name, float(min(others) / tocsin), 3.0, False, detail)


def _beside_a_vast_polygon(cells: Cells) -> Figure:
    """If the vast one held the others up, one of them would wait about as long as it takes."""
    random = np.random.default_rng(2)
    turn = np.linspace(0, 2 * np.pi, 41_000, endpoint=False)
    coast = 2 + np.sum([np.sin(waves * turn) / waves**0.8 for waves in (5, 23, 101, 499, 2003)], axis=0)
    vast, small = _ring(np.mean([WEST_SOUTH, EAST_NORTH], axis=0), coast), _storm(random)

    def choose(ring: Floats) -> None:
        region = region_of(Area("", polygons=(Polygon(ring[:, ::-1]),)))
        if region is None or not len(cells.select(region.geometry)):
            raise AssertionError("no cell was chosen, so the time would mean nothing")

    rounds = []
    with ThreadPoolExecutor(1) as pool:
        for _ in range(3 * ROUNDS):
            marks = [time.perf_counter()]
            slow = pool.submit(_seconds, partial(choose, vast))
            while not slow.done():
                choose(small)
                marks.append(time.perf_counter())
            marks.append(time.perf_counter())
            rounds.append((np.diff(marks).max(), slow.result()))
    wait, whole = map(median, zip(*rounds, strict=True))
    detail = (
        f"the slowest small alert took {wait * 1000:.0f} ms while the vast one took {whole * 1000:.0f} ms, "
        f"among {len(cells):,} cells; medians of {len(rounds)} rounds"
    )
    return Figure(
        "Longest wait beside a 41,000-point polygon, against its time", wait / whole, 0.5, True, detail
    )


def _memory(file: Path, kind: str) -> Figure:
    _write_cells(file, 1_000_000, kind)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        count, peak, seconds = pool.submit(_load_alone, file).result()
    detail = f"the peak of a process that loaded {count:,} cells in {seconds:.0f} s of CPU time"
    return Figure(f"Gigabytes for a million cells from {kind}", peak / GIGABYTE, 2.0, True, detail)


def _load_alone(file: Path) -> tuple[int, int, float]:
    count = len(load_cells(file))
    return count, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, time.process_time()


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
