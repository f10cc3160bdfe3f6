import json

from lxml import html

from broker.scoring.drill import NEVER, Community, Observation
from broker.scoring.report import curves
from broker.scoring.report.data import as_json
from broker.scoring.report.page import IN_FULL, LISTED, as_html
from broker.scoring.report.table import as_csv
from broker.scoring.result import assess
from broker.tables.columns import Column
from broker.tables.reader import open_table
from tests.scoring.drills import CATALOGUE, drill, scored, seen, villages


def test_the_page_says_who_failed_and_why_and_opens_on_its_arithmetic():
    result = scored(
        seen("Panama", "MOP", True, 9, signal_bars=2, sources={"received": "a receipt"}),
        seen("Komari", "FXP", False, failure="battery flat"),
    )
    page = html.fromstring(as_html(result))
    assert page.xpath("//main/*[1]")[0].text.startswith("1 of 2 communities got the warning")
    assert "FXP on voice got nothing: battery flat." in page.text_content()
    assert "MOP: mobile phone · FXP: fixed wireless phone" in page.text_content()
    (panel,) = page.xpath("//details[summary/b='Panama']")
    for working in ("1 × (1 − (9 − 0) / 90) = 0.9", "1 / (1 + e^(2 − 2)) = 0.5", "received from a receipt"):
        assert working in panel.text_content()
    assert "SIMULATED" not in page.text_content()


def test_users_text_stays_text_and_the_page_fetches_nothing():
    text = '"></title></style><script>alert(1)</script><img src=x>{{ 7*7 }}'
    device = Observation(
        text, None, text, False, network=text, failure=text, device=text, sources={text: text}
    )
    marked = drill(
        device, title=text, notes=[text], communities=[Community("C", text, ally=text, place=text)]
    )
    page = html.fromstring(as_html(assess(marked, CATALOGUE, earlier=[marked], without=[text])))
    assert page.findtext(".//h1") == text
    assert not page.xpath("//script | //img | //*[@src or @href]")


def test_a_simulated_drill_is_marked_in_every_form():
    result = assess(drill(seen("A", "MOP", True, 9), simulated=True), CATALOGUE)
    assert html.fromstring(as_html(result)).xpath("//header/*[1]")[0].text_content().startswith("SIMULATED")
    assert as_json(result)["simulated"] is True
    assert {line.rsplit(",", 1)[1] for line in as_csv(result).splitlines()} == {"simulated", "yes"}


def test_a_large_drill_folds_its_lists_and_loses_nobody():
    names = {f"v{i}" for i in range(IN_FULL + 1)}
    page = html.fromstring(as_html(scored(*(seen(name, "MOP", False) for name in names))))
    assert max(len(table) for table in page.xpath("//tbody[not(ancestor::details)]")) == LISTED
    assert set(page.xpath("//section//tbody//th/text()")) == names


def test_a_drill_with_nobody_in_it_still_has_a_report():
    assert "0 of 0 communities" in as_html(scored())


def test_json_has_no_infinity():
    text = json.dumps(as_json(scored(seen("A", "MOP", True, NEVER, acknowledged=NEVER))), allow_nan=False)
    assert json.loads(text)["devices"][0]["minutes"] == "never"


def test_a_curve_counts_the_unreached_and_leaves_out_the_unobserved():
    result = scored(*villages("v", 1, "MOP", minutes=5), seen("B", "MOP", False), seen("C", "MOP", None))
    assert curves.starting(result.communities, 10) == curves.Curve("M0 80H100V40.0H200", n=2, done=1)
    assert curves.acknowledging(result.communities, 10) is None


def test_names_like_formulas_stay_text_in_the_csv_and_come_back_unchanged(tmp_path):
    names = ["=1+1", "+A", "-B", "@C"]
    text = as_csv(scored(*(seen(name, "MOP", True, 9) for name in names)))
    assert all(f"device,'{name}," in text for name in names)
    (tmp_path / "scores.csv").write_text(text)
    level, community = Column("level", str, required=True), Column("community", str)
    with open_table(tmp_path / "scores.csv", (level, community)) as table:
        assert [row[community] for row in table if row[level] == "device"] == names
