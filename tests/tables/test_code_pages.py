import io

import pytest

from broker.tables.columns import COMMUNITY
from broker.tables.reader import Table


@pytest.fixture(autouse=True)
def no_language_of_the_machine(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "en")


def read(name, code_page, *languages):
    stream = io.BytesIO(f"community\n{name}\n".encode(code_page))
    table = Table(stream, "t.csv", [COMMUNITY], languages=languages)
    (row,) = table
    assert f'which gives "{row[COMMUNITY]}"' in table.notes[0]
    return row[COMMUNITY]


@pytest.mark.parametrize(
    ("name", "code_page", "language"),
    [
        ("上海", "gbk", "zh-CN"),
        ("花蓮", "cp950", "zh-Hant-TW"),
        ("釜石", "cp932", "ja"),
        ("부산", "cp949", "ko"),
        ("ภูเก็ต", "cp874", "th"),
        ("Plzeň", "cp1250", "cs"),
        ("Muğla", "cp1254", "tr"),
        ("Уфа", "cp1251", "ru"),
        ("São Tomé", "cp1252", "ru"),
        ("Bélair", "cp1252", "zh"),
    ],
)
def test_the_expected_languages_guide_the_guess_for_a_short_name(name, code_page, language):
    assert read(name, code_page, "en", language) == name


def test_the_language_of_the_machine_guides_it_too(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "zh_CN.UTF-8")
    assert read("上海", "gbk") == "上海"


@pytest.mark.parametrize("name", ["東京", "釜石", "いわき", "ニセコ"])
def test_japanese_needs_no_guide(name):
    assert read(name, "cp932") == name
