"""The settings' JSON Schemas say what the program reads."""

import json
import tomllib

import pytest
from jsonschema import Draft202012Validator

from tests.settings_schemas import schemas
from tests.support import ROOT

SMS = {"adapter": "smpp", "system_id": "hub", "password": "secret", "source": "1234", "port": 2775}


def validator(name):
    return Draft202012Validator(json.loads((ROOT / "schemas" / f"{name}-settings.schema.json").read_bytes()))


def test_the_schemas_are_those_of_the_models():
    for path, schema in schemas().items():
        Draft202012Validator.check_schema(schema)
        assert json.loads(path.read_bytes()) == schema, "run: python -m tests.settings_schemas"


@pytest.mark.parametrize("name", ["config/tocsin.toml", "deploy/compose/tocsin.toml"])
def test_the_shipped_settings_are_valid(name):
    validator("hub").validate(tomllib.loads((ROOT / name).read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    ("channel", "valid"),
    [
        (SMS | {"host": "smsc", "timeout": "5s"}, True),
        (SMS | {"routes": [{"host": "smsc"}]}, True),
        (SMS, False),
        (SMS | {"host": "smsc", "hots": "smsc"}, False),
        (SMS | {"routes": [{"host": "smsc", "rate": 5}]}, False),
        ({"adapter": "a-third-party", "anything": 1}, True),
    ],
)
def test_a_channel_is_held_to_its_adapters_keys(channel, valid):
    assert validator("hub").is_valid({"hub": {"sender": "hub"}, "channels": {"sms": channel}}) == valid


def test_a_station_is_held_to_its_keys():
    table = {"station": {"community": "Kandy", "hub_key": "key"}, "secrets": {}, "siren": {"duration": "2m"}}
    assert validator("station").is_valid(table)
    assert not validator("station").is_valid(table | {"siren": {"command": "aplay siren.wav"}})
