"""Programs written against a release can still import what they used."""

import inspect
import json
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from broker.renamed import RENAMED
from tests.support import ROOT, shared

RELEASED = {
    module: names
    for module, *names in map(
        str.split, Path(__file__).with_name("released_names.txt").read_text().splitlines()[1:]
    )
}


def test_every_released_module_class_and_function_still_imports():
    missing = [
        f"{module}:{name}"
        for module, names in RELEASED.items()
        for name in ("__name__", *names)
        if not hasattr(import_module(module), name)
    ]
    assert not missing


def test_the_table_lists_only_released_modules():
    assert RENAMED.keys() <= RELEASED.keys()


def test_an_old_name_gives_the_very_same_object():
    from broker.desk import approval
    from broker.relay.coverage import Atlas
    from broker.relay.lane import Lane
    from broker.store import roster
    from broker.store.tables import Device, device

    new = import_module
    assert approval is new("broker.issuing.approval")
    assert Atlas is new("broker.relay.planning.position_cache").PositionCache
    assert Lane is new("broker.relay.dispatch.dispatcher").Dispatcher
    assert roster.fold is new("broker.store.roster.roster").fold
    assert (Device, device) == (new("broker.store.tables.roster").Device, Device.__table__)


@pytest.mark.parametrize("line", ["import broker.relay.lanes", "from broker.relay.lane import Lanes"])
def test_a_name_that_never_existed_is_still_an_error(line):
    with pytest.raises(ImportError):
        exec(line)


@pytest.mark.parametrize("module", ["adapters.sip.studio", "field.station.leash", "broker.desk.passwords"])
def test_an_old_name_works_as_a_programs_first_import(module):
    assert subprocess.run([sys.executable, "-c", f"import {module}"], cwd=ROOT).returncode == 0


def test_what_the_manual_offers_keeps_its_place_and_its_arguments():
    offered = json.loads(shared("released/surface.json").read_text())["python"]
    for place, about in offered.items():
        module, _, path = place.partition(":")
        *owners, name = path.split(".")
        owner = reduce(getattr, owners, import_module(module))
        fields = {field for kind in getattr(owner, "__mro__", ()) for field in inspect.get_annotations(kind)}
        assert hasattr(owner, name) or name in fields, place
        if about.get("takes"):
            now = inspect.signature(getattr(owner, name)).parameters
            assert {argument for argument, _, _ in about["takes"]} - {"cls"} <= now.keys(), place
