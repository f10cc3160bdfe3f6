"""The hub's copy of an alert means what the original meant."""

from dataclasses import replace

import pytest

from broker.cap.read import read_alert
from broker.cap.write import write_alert
from broker.sources import copies
from tests.alerts import HUB, START, alert, all_clear, box, cancel, info, update

WARNING = alert(info("Kalmunai", "Panama"))


def copied(original, *, is_bare=False):
    copy = copies.copy_of(original, copies.plan(HUB, START, [WARNING.key], ()))
    return read_alert(write_alert(copies.bare(copy) if is_bare else copy), strict=True).alert


def test_a_bare_cancel_keeps_its_areas_as_they_were():
    ending = cancel(WARNING, info("Panama", box(6, 80, 7, 81)))
    assert copied(ending, is_bare=True).infos[0].areas == ending.infos[0].areas


def test_a_cancel_with_no_event_can_be_copied():
    ending = cancel(WARNING, replace(info("Panama"), event=""))
    assert copied(ending, is_bare=True).infos[0].areas == ending.infos[0].areas


@pytest.mark.parametrize("is_bare", [False, True])
def test_a_shape_that_could_not_be_read_is_still_in_doubt_in_the_copy(is_bare):
    cap = write_alert(update(WARNING, all_clear("Panama"))).replace(b"<circle>", b"<circle>near ")
    original = read_alert(cap).alert
    [area] = copied(original, is_bare=is_bare).infos[0].areas
    assert (area, area.dropped_shapes) == (original.infos[0].areas[0], 1)
