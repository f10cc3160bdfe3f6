"""Reading and checking real alerts, against lxml's parse and schema check alone."""

import csv
import os
import time
from collections.abc import Callable
from pathlib import Path

from lxml import etree

from benchmarks.figure import Figure
from broker.cap.read import read_alert
from broker.errors import InputError

ROUNDS = 400
DATA = Path(os.environ.get("TOCSIN_SHARED", Path(__file__).parent.parent.parent / "shared")) / "data"


def run() -> list[Figure]:
    index = DATA / "cap/index.tsv"
    if not index.exists():
        raise InputError(
            f"CAP reading was not measured: it needs the real alerts in {index.parent}; set TOCSIN_SHARED"
        )
    with index.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["expect"] == "accept"]
    # The OASIS schemas, so that the baseline checks each alert against its own version.
    schemas = {
        v: etree.XMLSchema(file=DATA / f"oasis/CAP-v{v}.xsd") for v in {row["version"] for row in rows}
    }
    alerts = [((DATA / "cap" / row["file"]).read_bytes(), schemas[row["version"]]) for row in rows]

    def baseline() -> None:
        for data, schema in alerts:
            schema.validate(etree.fromstring(data))

    def ours() -> None:
        for data, _ in alerts:
            if not read_alert(data).accepted:
                raise AssertionError("a real alert was refused, so the time would mean nothing")

    rounds = [(_cpu_seconds(baseline), _cpu_seconds(ours)) for _ in range(ROUNDS)]
    lxml, tocsin = map(min, zip(*rounds, strict=True))
    detail = (
        f"{len(alerts)} alerts: {tocsin * 1000:.1f} ms against {lxml * 1000:.1f} ms of CPU time, "
        f"best of {ROUNDS} interleaved rounds"
    )
    return [Figure("CAP reading, against lxml's parse and schema check", tocsin / lxml, 3.0, True, detail)]


def _cpu_seconds(work: Callable[[], None]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start
