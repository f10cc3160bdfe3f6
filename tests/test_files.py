"""CAP, settings and GeoJSON, saved in every way, give the clean file's result or the line and the cure."""

import json
from dataclasses import replace

import pytest

from broker.cap.read import read_alert
from broker.cap.write import write_alert
from broker.errors import InputError
from broker.files import read_toml
from broker.geo.geojson import read_features
from broker.settings import load_settings
from tests.alerts import alert, box, info
from tests.live import sent_now
from tests.support import tocsin

ALERT = alert(info(box(5, 80, 7, 82), instruction="Évacuez à pied"))
CAP = write_alert(ALERT).decode()
SETTINGS = '# Réglages\n[hub]\nsender = "hub@example.org"\ncountry = "LK"\n'
SQUARE = {"type": "Polygon", "coordinates": [[[80, 5], [82, 5], [82, 7], [80, 7], [80, 5]]]}
FEATURE = {"type": "Feature", "id": "01", "properties": {"name": "Bélair"}, "geometry": SQUARE}
GEOJSON = json.dumps({"type": "FeatureCollection", "features": [FEATURE]}, ensure_ascii=False, indent=1)

READERS = {
    "CAP": (CAP, lambda path: read_alert(path.read_bytes()).alert),
    "settings": (SETTINGS, lambda path: load_settings(path).hub),
    "GeoJSON": (GEOJSON, read_features),
}
WAYS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "an old Mac's line ends": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: f"\r\n \n{text}\n\n".encode(),
    "blank lines in UTF-16": lambda text: f"\r\n{text}".encode("utf-16"),
}


@pytest.fixture
def saved(tmp_path):
    def save(data, name="file"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


@pytest.mark.parametrize("kind", READERS)
def test_every_way_of_saving_gives_the_clean_result(saved, kind):
    text, read = READERS[kind]
    clean = read(saved(text.encode()))
    assert clean
    for way, save in WAYS.items():
        assert read(saved(save(text))) == clean, way


@pytest.mark.parametrize(
    ("words", "code_page", "language"),
    [("海啸", "gbk", "zh-CN"), ("津波", "cp932", "ja"), ("Uteč", "cp1250", "cs")],
)
def test_an_alerts_own_language_guides_the_guess_at_a_wrongly_declared_encoding(words, code_page, language):
    written = write_alert(alert(info("Kandy", instruction=words, language=language))).decode()
    reading = read_alert(written.encode(code_page))
    assert reading.alert.infos[0].instruction == words
    assert "wrong-encoding" in [finding.code for finding in reading.findings]


@pytest.mark.parametrize(("kind", "line"), [("settings", 1), ("GeoJSON", 8)])
def test_a_code_page_is_refused_with_the_line_and_the_cure(saved, kind, line):
    text, read = READERS[kind]
    with pytest.raises(InputError, match=f"line {line}: .*save the file as UTF-8"):
        read(saved(text.encode("cp1252")))


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("zone = “Asia/Colombo”", "curly quotes"),
        ('zone = "Asia/Colombo”', "curly quotes"),
        ("languages = [‘si’]", "curly quotes"),
        ('zone\xa0= "UTC"', "invisible space"),
        (r'catalogue = "C:\Users\hub\models.toml"', "between single quotes"),
        (r'catalogue = "C:\tocsin\new.toml"', "between single quotes"),
        (r'signing_key = "keys\new.pem"', "between single quotes"),
        (r'database = "sqlite:///C:\tocsin\b.db"', "between single quotes"),
        ("rate = 2,5", "no comma"),
        ("tls = TRUE", "true or false"),
    ],
)
def test_a_slip_in_the_settings_is_refused_with_the_line_and_the_cure(saved, line, cure):
    with pytest.raises(InputError, match=f"line 5: .*{cure}"):
        load_settings(saved(f"{SETTINGS}{line}\n".encode()))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r"'C:\tocsin\new.db'", r"C:\tocsin\new.db"),
        (r'"C:\\tocsin\\new.db"', r"C:\tocsin\new.db"),
        (r'"“Go”\nnow"', "“Go”\nnow"),
    ],
)
def test_backslashes_and_curly_quotes_that_are_meant_are_kept(saved, written, meant):
    assert read_toml(saved(f"key = {written}".encode())) == {"key": meant}


def test_a_command_takes_settings_and_boundaries_from_notepad(saved, tmp_path):
    saved(WAYS["UTF-16"](SETTINGS), "tocsin.toml")
    done = tocsin("areas", "import", saved(WAYS["UTF-16"](GEOJSON)), "--scheme", "GND", cwd=tmp_path)
    assert "1 area under GND, 1 added" in done.stdout


async def test_the_hub_takes_an_alert_saved_in_any_way_with_curls_default_content_type(live):
    await live.start()
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    for number, (way, save) in enumerate(WAYS.items()):
        cap = write_alert(replace(sent_now(ALERT), identifier=f"a+b%20{number}")).decode()
        response = await live.request("POST", "/api/v1/alerts", data=save(cap), headers=dict(headers))
        assert response.ok, way
        stored = await live.get(f"/api/v1/alerts/{(await response.json())['id']}")
        assert stored["identifier"] == f"a+b%20{number}", way
