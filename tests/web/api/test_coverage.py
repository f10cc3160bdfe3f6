from broker.cap.write import write_alert
from tests.alerts import alert, box, info

# One tower inside the area, and one outside whose footprint reaches in.
CELLS = """cell_id,latitude,longitude,footprint
in,7.05,81.05,"POLYGON((81 7,81.1 7,81.1 7.1,81 7.1,81 7))"
edge,7.05,81.25,"POLYGON((81.1 7,81.3 7,81.3 7.1,81.1 7.1,81.1 7))"
"""
PEOPLE = "latitude,longitude,population\n7.05,81.05,80\n7.05,81.15,20\n7.05,81.25,50\n"
DRAFT = write_alert(alert(info(box(7, 81, 7.1, 81.2))))


async def test_a_draft_is_estimated_by_both_methods_and_not_sent(live):
    (live.folder / "cells.csv").write_text(CELLS)
    (live.folder / "people.csv").write_text(PEOPLE)
    await live.start(coverage={"cells": "cells.csv", "population": "people.csv"})
    methods = (await (await live.request("POST", "/api/v1/coverage", data=DRAFT)).json())["methods"]
    assert {name: (m["oar"], m["afr"]) for name, m in methods.items()} == {
        "tower": (0, 0.2),
        "footprint": (0.5, 0),
    }
    for form, kind in (("geojson", "application/geo+json"), ("html", "text/html")):
        assert (
            await live.request("POST", f"/api/v1/coverage?format={form}", data=DRAFT)
        ).content_type == kind
    assert (await live.get("/api/v1/alerts"))["items"] == []


async def test_without_its_files_it_says_which_settings_it_needs(live):
    await live.start()
    response = await live.request("POST", "/api/v1/coverage", data=DRAFT)
    assert (response.status, "[coverage]" in await response.text()) == (422, True)
