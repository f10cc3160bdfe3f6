"""Scoring a drill sheet, from the file to the report, at 10,000 rows and at 100,000."""

import json
import random
import tempfile
import time
from datetime import timedelta
from pathlib import Path

from benchmarks.figure import Figure
from broker.scoring.catalogue import load_catalogue
from broker.scoring.drill import Drill
from broker.scoring.report.data import as_json
from broker.scoring.report.page import as_html
from broker.scoring.result import assess
from broker.scoring.sheet import read_sheet
from broker.tables.writer import Value, save_table

SMALL, LARGE = 10_000, 100_000
ROUNDS = 2
_CHANNELS = {"AREA": "satellite", "RAD": "alarm", "MOP": "sms", "FXP": "voice", "VSAT": "terminal"}
_PRICES = {"AREA": 150.0, "RAD": 200.0, "MOP": 60.0, "FXP": 90.0, "VSAT": 2500.0}


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        sheets = [write_sheet(Path(folder) / f"{rows}.csv", rows) for rows in (SMALL, LARGE)]
        rounds = [[_cpu_seconds(sheet) for sheet in sheets] for _ in range(ROUNDS)]
    small, large = map(min, zip(*rounds, strict=True))
    detail = (
        f"{SMALL:,} rows in {small:.2f} s and {LARGE:,} in {large:.2f} s of CPU time, to read, score, advise "
        f"and make the HTML and JSON; best of {ROUNDS} interleaved rounds"
    )
    ratio = (large / LARGE) / (small / SMALL)
    return [Figure("Scoring, time a row at 100,000 rows against 10,000", ratio, 1.5, True, detail)]


def write_sheet(path: Path, count: int) -> Path:
    """Made-up communities of one to three devices, some failing and some unobserved."""
    chance = random.Random(count)
    rows: list[list[Value]] = []
    while len(rows) < count:
        name, people = f"Village {len(rows)}", chance.randrange(100, 5000)
        for model in chance.sample(sorted(_CHANNELS), chance.randint(1, 3)):
            received = chance.choices((True, False, None), (8, 2, 1))[0]
            minutes = round(chance.expovariate(1 / 20), 1) if received else None
            rows.append([name, model, _CHANNELS[model], received, minutes, chance.randint(1, 5), people])
    header = ("community", "model", "channel", "received", "minutes", "signal_bars", "population")
    save_table(path, header, rows[:count])
    return path


def _cpu_seconds(path: Path) -> float:
    catalogue = load_catalogue()
    start = time.process_time()
    sheet = read_sheet(path, catalogue)
    drill = Drill(path.stem, timedelta(minutes=90), sheet.communities, sheet.observations, simulated=True)
    result = assess(drill, catalogue, prices=_PRICES, budget=100_000)
    as_html(result)
    json.dumps(as_json(result))
    return time.process_time() - start
