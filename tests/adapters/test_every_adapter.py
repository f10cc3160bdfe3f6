from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path

from tests.adapters.contract import AdapterContract
from tests.support import ROOT


def test_every_adapter_is_held_to_the_contract():
    for path in Path(__file__).parent.rglob("test_*.py"):
        import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    ours = distribution("tocsin").entry_points.select(group="tocsin.adapters")
    assert {suite.name for suite in AdapterContract.__subclasses__()} >= set(ours.names)
