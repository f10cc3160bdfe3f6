import numpy as np
import pytest
import shapely

from broker.errors import InputError
from broker.geo.cells.coverage import coverage
from broker.geo.cells.map_page import map_page
from broker.geo.cells.people import People, load_people
from broker.geo.cells.warned import Warned
from tests.alerts import alert, box, info
from tests.browser import browser, page  # noqa: F401
from tests.geo.cells.files import cells_of, strip

AREA = box(0, 0.08, 0.1, 0.18)  # all but a little of square 1, and the edge of square 0


def estimate(folder, carriers, living, area=AREA, **options):
    """`living` is the people at each longitude of the strip."""
    cells = cells_of(folder, "carrier,footprint", *strip(*carriers))
    people = People(np.full(len(living), 0.05), *np.array(list(living.items()), float).T)
    return coverage(cells, people, Warned(alert(info(area))), **options)


def rates(reach):
    return pytest.approx((reach.oar, reach.afr, reach.oar_max, reach.afr_min))


def test_the_published_rural_example_gives_its_spillover_bounds(tmp_path):
    found = estimate(tmp_path, [("A", range(5))], {0.09: 20, 0.15: 80, 0.19: 10, 0.25: 40, 0.35: 999})
    assert found.warned_population == 100
    assert rates(found.methods["tower"]) == (0.1, 0.2, 0.3, 0.1)
    assert rates(found.methods["footprint"]) == (0.1, 0, 0.3, 0)


def test_people_are_shared_among_the_carriers_that_cover_them(tmp_path):
    carriers, shares = [("A", [0]), ("C", [4])], {"A": 34, "B": 33, "C": 33}
    wide = ("B", 0.05, 0.15, "B", shapely.box(0, 0, 0.2, 0.1).wkt)
    cells = cells_of(tmp_path, "carrier,footprint", *strip(*carriers), wide)
    people = People(np.array([0.05]), np.array([0.09]), np.array([1000.0]))
    tower = coverage(cells, people, Warned(alert(info(AREA))), shares=shares).methods["tower"]
    # A's cell is no neighbour of B's, so spillover does not help.
    assert (tower.afr, tower.afr_min) == pytest.approx((34 / 67, 34 / 67))


def test_people_beyond_every_cell_are_missed_by_every_method(tmp_path):
    found = estimate(tmp_path, [("A", [1])], {0.09: 25, 0.15: 75})
    assert found.unserved_population == 25
    assert [reach.afr_min for reach in found.methods.values()] == [0.25, 0.25]


def test_whole_county_alerting_takes_the_counties_entered_and_not_those_that_only_border(tmp_path):
    counties = [shapely.box(west, 0, east, 0.1) for west, east in ((0, 0.08), (0.08, 0.4), (0.4, 0.5))]
    found = estimate(tmp_path, [("A", range(5))], {0.15: 100, 0.35: 300, 0.45: 50}, counties=counties)
    assert found.cells.ids[found.methods["county"].cells].tolist() == ["A1", "A2", "A3"]
    assert rates(found.methods["county"]) == (3, 0, 3.25, 0)


def test_an_area_with_no_people_and_no_cell_has_no_rates_and_still_a_map(tmp_path):
    found = estimate(tmp_path, [("A", [1])], {0.15: 9}, box(5, 5, 6, 6), counties=[shapely.box(0, 0, 1, 1)])
    for own in found.summary()["methods"].values():
        assert (own["cells"], own["oar"], own["afr"]) == (0, None, None)
    assert "no cell is chosen" in map_page(found, "Nobody")


@pytest.mark.parametrize(
    ("shares", "cause"),
    [
        ({"A": 1}, '"B" has no share'),
        ({"A": 1, "B": 0}, "above 0"),
        ({"A": 1, "B": 1, "Z": 1}, "has no cells"),
    ],
)
def test_shares_must_match_the_carriers(tmp_path, shares, cause):
    with pytest.raises(InputError, match=cause):
        estimate(tmp_path, [("A", [1]), ("B", [1])], {0.15: 9}, shares=shares)


def test_a_population_may_have_fractions_and_thousands_marks(tmp_path):
    (tmp_path / "p.csv").write_text('lat,lon,population\n7,80,"1,234"\n7,81,2.5\n')
    assert load_people(tmp_path / "p.csv").counts.tolist() == [1234, 2.5]


async def test_the_map_fetches_nothing_keeps_text_as_text_and_marks_each_fate_by_shape(tmp_path, page):  # noqa: F811
    found = estimate(tmp_path, [("A", range(3))], {0.09: 20, 0.15: 80, 0.19: 10})
    title, requests = '</title><img src="x.png"> සුනාමි', []
    page.on("request", lambda request: requests.append(request.url))
    await page.set_content(map_page(found, title, "<b>synthetic</b>"))
    assert await page.inner_text("h1") == title
    assert await page.get_by_text("<b>synthetic</b>").is_visible()
    marks = (
        await page.locator("figure", has_text="By tower")
        .locator("use")
        .evaluate_all(
            "uses => uses.map(use => [use.textContent, document.querySelector(use.href.baseVal).tagName])"
        )
    )
    assert dict(marks) == {"10 over-alerted": "path", "80 warned": "circle", "20 missed": "g"}
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert not requests


def test_the_map_is_unbroken_at_the_180th_meridian(tmp_path):
    cells = cells_of(tmp_path, "", ("a", -17, 179.95), ("b", -17, -179.95))
    people = People(np.array([-17.0, -17]), np.array([179.95, -179.95]), np.array([5.0, 7]))
    found = coverage(cells, people, Warned(alert(info(box(-17.1, 179.9, -16.9, -179.9)))))
    assert (found.warned_population, found.methods["tower"].afr) == (12, 0)
    assert ">5 km<" in map_page(found, "Fiji")
