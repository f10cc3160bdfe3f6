"""Templates, shipped and a hub's own."""

import re

import pytest

from broker.errors import InputError
from broker.issuing.composer.templates import load_templates
from broker.shipped import shipped

LANDSLIDE = re.findall(r"```toml\n(.*?)```", shipped("docs/templates.md").read_text(), re.S)[1]


def test_six_ship_in_three_languages_with_the_machine_written_ones_labelled():
    templates = load_templates(None)
    assert list(templates) == ["tsunami", "cyclone", "flood", "landslide", "tornado", "all-clear"]
    for name, template in templates.items():
        labels = {language: text.machine_written for language, text in template.text.items()}
        assert labels == {"en": False, "si": True, "ta": True}
        assert {info.is_all_clear for info in template.infos} == {name == "all-clear"}


def test_a_hubs_own_are_added_and_replace_those_of_the_same_name(tmp_path):
    (tmp_path / "rockfall.toml").write_text(LANDSLIDE, encoding="utf-16")
    (tmp_path / "Flood.TOML").write_text(LANDSLIDE.replace("Landslide", "Spate"))
    (tmp_path / "._flood.toml").write_bytes(b"\0\5")
    templates = load_templates(tmp_path)
    assert len(templates) == 7
    assert (templates["rockfall"].title, templates["flood"].title) == ("Landslide", "Spate")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('severity = "Severe"', "", "severity is missing"),
        ('"Severe"', '"Bad"', "severity: Input should be 'Extreme'"),
        (
            "instruction",
            "instructions",
            'text.en.instructions is not a known key; did you mean "instruction"',
        ),
        ('"Immediate"', '"Past"', 'urgency "Past" ends a warning'),
        ("Leave", "\\u0007", "text.en.instruction: it holds a control character"),
        ('"12h"', "", "not valid TOML"),
    ],
)
def test_a_mistake_names_its_file_and_key(tmp_path, old, new, said):
    (tmp_path / "landslide.toml").write_text(LANDSLIDE.replace(old, new))
    with pytest.raises(InputError, match=re.escape(f"landslide.toml: {said}")):
        load_templates(tmp_path)


async def test_a_missing_folder_is_named_at_start_up(live):
    with pytest.raises(InputError, match=r"console\.templates: .*absent"):
        await live.start(console={"templates": "absent"})
