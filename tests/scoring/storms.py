"""Made-up storms for tests of the replay."""

from datetime import timedelta

from pyproj import Geod

from tests.alerts import START

EARTH = Geod(ellps="WGS84")


def storm(start=(7.0, 80.0), bearing=90.0, km_a_minute=1.0, minutes=90, tornado=range(40, 71), turn=0.0):
    """Rows of a track, one a minute. It turns by `turn` degrees half way."""
    (north, east), rows = start, []
    for minute in range(minutes + 1):
        time = START + timedelta(minutes=minute)
        rows.append(f"{time.isoformat()},{north:.6f},{east:.6f},{int(minute in tornado)}")
        bearing += turn * (minute == minutes // 2)
        east, north, back = EARTH.fwd(east, north, bearing, km_a_minute * 1000)
        bearing = back + 180
    return rows


def saved(folder, rows):
    path = folder / "track.csv"
    path.write_text("\n".join(["time,latitude,longitude,tornado", *rows]) + "\n")
    return path
