"""Makes the settings' JSON Schemas from their models. To rewrite them: python -m tests.settings_schemas"""

import json
from datetime import timedelta
from importlib.metadata import distribution

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from broker.channel import ChannelSettings
from broker.durations import format_duration
from broker.settings import _File
from field.station.settings import StationSettings
from tests.support import ROOT


class ForToml(GenerateJsonSchema):
    """TOML has no null, and a duration is written as the settings write it."""

    def nullable_schema(self, schema):
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema):
        default = schema.get("default")
        if default is None or isinstance(default, BaseModel):
            return self.generate_inner(schema["schema"])
        return super().default_schema(schema)

    def encode_default(self, default):
        if not isinstance(default, timedelta):
            return super().encode_default(default)
        return f"{default.total_seconds():g}s" if default.microseconds else format_duration(default)

    def field_title_should_be_set(self, schema):
        return False


def _channel(name, own):
    """Where there are routes, a key that the adapter needs may be in those instead."""
    keys = {key: value for key, value in own["properties"].items() if key not in ChannelSettings.model_fields}
    route = {"type": "object", "propertyNames": {"enum": list(keys)} if keys else False}
    own["properties"]["routes"] = {"type": "array", "minItems": 1, "items": route}
    own["anyOf"] = [{"required": own.pop("required")}, {"required": ["routes"]}]
    return {"if": {"properties": {"adapter": {"const": name}}, "required": ["adapter"]}, "then": own}


def _hub():
    entries = distribution("tocsin").entry_points.select(group="tocsin.adapters")
    adapters = {entry.name: entry.load().Settings for entry in sorted(entries, key=lambda entry: entry.name)}
    models = [(model, "validation") for model in (_File, *adapters.values())]
    references, schema = models_json_schema(models, schema_generator=ForToml)

    def take(model):
        return json.dumps(schema["$defs"][references[model, "validation"]["$ref"].rpartition("/")[2]])

    hub = json.loads(take(_File))
    channels = [_channel(name, json.loads(take(model)) | {"title": name}) for name, model in adapters.items()]
    each = {"type": "object", "required": ["adapter"], "allOf": channels}
    hub["properties"]["channels"]["additionalProperties"] = each
    taken = {reference["$ref"].rpartition("/")[2] for reference in references.values()}
    return hub | {"$defs": {name: one for name, one in schema["$defs"].items() if name not in taken}}


def schemas():
    made = {"hub": _hub(), "station": StationSettings.model_json_schema(schema_generator=ForToml)}
    return {
        ROOT / "schemas" / f"{name}-settings.schema.json": {"$schema": ForToml.schema_dialect}
        | schema
        | {"title": f"The settings of a Tocsin {name}"}
        for name, schema in made.items()
    }


if __name__ == "__main__":
    for path, schema in schemas().items():
        path.write_text(json.dumps(schema, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
