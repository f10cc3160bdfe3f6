"""Runs a tornado of 27 April 2011 against Alabama's population, over SYNTHETIC towers. See docs/cells.md."""

import argparse
import csv
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import shapely
from pyproj import Geod

from broker.cap import model
from broker.cap.write import write_alert
from broker.geo.cells.people import load_people
from broker.tables.writer import save_table

TUSCALOOSA_TO_BIRMINGHAM = "314625"  # the track's number in the Storm Prediction Center's table
HALF_WIDTH_METRES = 8000
# Made-up carriers: the market share, and the people for each tower.
CARRIERS = {"Synthetic A": (40, 4000), "Synthetic B": (35, 5000), "Synthetic C": (25, 7000)}
SCATTER_DEGREES = 0.03
CAPTION = (
    "The towers and carriers are SYNTHETIC, so these rates describe no real network. "
    "Population: US Census Bureau, 2010. Track: NOAA Storm Prediction Center."
)


def warning(tracks, number):
    """A box round the straight line from where the tornado touched down to where it lifted."""
    with tracks.open(newline="", encoding="utf-8-sig") as file:
        track = next((row for row in csv.DictReader(file) if row["om"] == number), None)
    if track is None:
        sys.exit(f"{tracks}: there is no track {number}")
    start, end = ((float(track[f"{side}lon"]), float(track[f"{side}lat"])) for side in "se")
    earth = Geod(ellps="WGS84")
    ahead, back, _ = earth.inv(*start, *end)
    corners = [
        earth.fwd(*point, bearing + turn, HALF_WIDTH_METRES * 2**0.5)[:2]
        for point, bearing in ((start, ahead), (end, back))
        for turn in (135, 225)
    ]
    ring = shapely.get_coordinates(shapely.Polygon(corners))[:, ::-1].round(4)
    info = model.Info(
        categories=(model.Category.MET,),
        event="Tornado",
        headline=f"Tornado track {number} of {track['date']}, over synthetic towers",
        urgency=model.Urgency.IMMEDIATE,
        severity=model.Severity.EXTREME,
        certainty=model.Certainty.OBSERVED,
        areas=(model.Area("Along the track", polygons=(model.Polygon(ring),)),),
    )
    return model.Alert(
        identifier=f"example-{number}",
        sender="example@example.org",
        sent=datetime.fromisoformat(track["date"]).replace(tzinfo=UTC),
        status=model.Status.TEST,
        msg_type=model.MsgType.ALERT,
        scope=model.Scope.PUBLIC,
        infos=(info,),
    )


def synthetic_towers(people):
    """Scattered round centroids that are drawn by population, as real towers follow people."""
    random = np.random.RandomState(2011)  # whose stream NumPy keeps the same in every version
    total = people.counts.sum()
    for carrier, (_, served) in CARRIERS.items():
        near = random.choice(len(people.counts), int(total / served), p=people.counts / total)
        positions = np.column_stack([people.latitudes[near], people.longitudes[near]])
        positions += random.normal(0, SCATTER_DEGREES, positions.shape)
        for number, position in enumerate(positions.round(5).tolist(), 1):
            yield f"synthetic-{carrier[-1]}{number}", *position, carrier


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("population", type=Path, help="the Census Bureau's block group centres of population")
    parser.add_argument("tracks", type=Path, help="the Storm Prediction Center's tornado table")
    parser.add_argument("counties", type=Path, help="GeoJSON, with each county's FIPS code as its id")
    parser.add_argument("output", type=Path, help="a folder for the alert, the towers and the map")
    parser.add_argument("--track", default=TUSCALOOSA_TO_BIRMINGHAM, help="its number, in the column om")
    given = parser.parse_args()

    given.output.mkdir(parents=True, exist_ok=True)
    alert, cells = given.output / "tornado.xml", given.output / "synthetic-cells.csv"
    alert.write_bytes(write_alert(warning(given.tracks, given.track)))
    towers = synthetic_towers(load_people(given.population))
    save_table(cells, ("cell_id", "latitude", "longitude", "carrier"), towers)
    command = [Path(sys.executable).with_name("tocsin"), "cells", "coverage"]
    command += ["--cells", cells, "--alert", alert, "--population", given.population]
    command += ["--boundaries", given.counties, "--caption", CAPTION]
    command += ["--map", given.output / "map.html", "--geojson", given.output / "map.geojson"]
    command += [f"--share={carrier}={share}" for carrier, (share, _) in CARRIERS.items()]
    print(CAPTION, flush=True)
    return subprocess.run(command).returncode


if __name__ == "__main__":
    sys.exit(main())
