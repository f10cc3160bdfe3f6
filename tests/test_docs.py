"""The manual against the product: its links, its settings and its commands."""

import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel
from typer.main import get_command

from broker.channel import ChannelSettings
from broker.cli.app import make_app
from broker.settings import _File, settings_from

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for target in re.findall(r'(?:\]\(|<img src=")(?!https?:)([^)"\s]+)', prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def first_cells(page, heading):
    """For each row of the tables between that heading and the next, the code in its first cell."""
    section = prose(page).split(f"# {heading}\n")[1].split("\n#")[0]
    return [re.findall(r"`(.+?)`", cell) for cell in re.findall(r"^\| (`.+?) \|", section, re.MULTILINE)]


def settings_examples():
    for page in PAGES:
        if page.name == "writing-an-adapter.md":
            continue  # its channel's adapter is the one that the reader writes
        channels = {}
        for language, text in FENCE.findall(page.read_text("utf-8")):
            if language == "toml" and (table := tomllib.loads(text)).keys() & _File.model_fields.keys():
                for name, keys in table.get("channels", {}).items():
                    # One that names no adapter adds to the page's earlier example.
                    channels[name] = keys if "adapter" in keys else channels[name] | keys
                    table["channels"][name] = channels[name]
                yield pytest.param(table, id=page.stem)


def test_every_link_and_anchor_resolves():
    broken = [
        f"{page.name}: {target}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_every_page_is_linked_from_another():
    linked = {target for page in PAGES for target, _ in links(page) if target != page}
    assert not set(PAGES[1:]) - linked


@pytest.mark.parametrize("example", list(settings_examples()))
def test_a_settings_example_loads(example, tmp_path):
    settings = settings_from({"hub": {"sender": "hub@example.org"}} | example, tmp_path)
    assert settings.channels.keys() == example.get("channels", {}).keys()


def test_the_commented_examples_in_a_new_hubs_settings_load(tmp_path):
    text = (ROOT / "config/tocsin.toml").read_text("utf-8")
    settings = settings_from(tomllib.loads(re.sub(r"(?m)^# (?=\[|\w+ = )", "", text)), tmp_path)
    assert settings.approval.required
    assert settings.sources


def test_the_settings_page_lists_just_the_keys_that_exist():
    keys = set()
    for name, field in _File.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if name != "sources" and isinstance(kind, type) and issubclass(kind, BaseModel):
                keys |= {(name, key) for key in kind.model_fields}
    listed = {
        (key.split(".")[0] or row[0].split(".")[0], key.split(".")[-1])
        for row in first_cells(DOCS / "settings.md", "Settings")
        for key in row
    }
    assert listed == keys


def test_the_settings_page_lists_just_the_keys_that_every_channel_takes():
    listed = {key for row in first_cells(DOCS / "settings.md", "Channels") for key in row}
    assert listed == set(ChannelSettings.model_fields)


def test_the_commands_page_lists_just_the_commands_that_exist():
    commands = set()
    for name, command in get_command(make_app()).commands.items():
        below = getattr(command, "commands", {})
        commands |= {f"{name} {each}" for each in below}
        if not below or command.invoke_without_command:
            commands.add(name)
    listed = set()
    for row in first_cells(DOCS / "api.md", "Commands"):
        first, *others = (re.match(r"[a-z]+( [a-z]+)?", usage)[0] for usage in row)
        # In "`token create`, `list`", the second belongs to the first's group.
        group = first.split()[0] + " " if " " in first else ""
        listed |= {first, *(other if " " in other else group + other for other in others)}
    assert listed == commands


def test_every_file_that_the_architecture_page_names_exists():
    named = re.findall(r"`([\w/]+(?:\.py|/))`", (DOCS / "architecture.md").read_text("utf-8"))
    folders = (ROOT, ROOT / "broker", ROOT / "broker/store", ROOT / "broker/issuing")
    assert len(named) > 30
    assert not [name for name in named if not any((folder / name).exists() for folder in folders)]
