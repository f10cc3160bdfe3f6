"""Checks a TOML table against its model, with an error that names each key at fault."""

from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from broker.errors import InputError, suggest

ModelT = TypeVar("ModelT", bound=BaseModel)


def checked(model: type[ModelT], table: Any, folder: Path, within: tuple[str, ...] = ()) -> ModelT:
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        problems = []
        # The input is left out of each message, since it may be a secret.
        for fault in error.errors(include_input=False):
            path = [str(step) for step in fault["loc"] if step != "[key]"]
            place = ".".join((*within, *path))
            if fault["type"] == "extra_forbidden":
                problems.append(
                    f"{place} is not a known key; {suggest(path[-1], _keys_at(model, path[:-1]))}"
                )
            elif fault["type"] == "missing":
                problems.append(f"{place} is missing")
            else:
                problems.append(f"{place}: {fault['msg'].removeprefix('Value error, ')}")
        raise InputError(*problems) from None


def _keys_at(model: type[BaseModel], path: list[str]) -> list[str]:
    for step in path:
        if field := model.model_fields.get(step):
            kinds = (field.annotation, *get_args(field.annotation))
            model = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), model)
    return list(model.model_fields)
