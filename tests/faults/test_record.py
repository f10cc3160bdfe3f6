"""The fault suite's checks can fail."""

import pytest

from benchmarks.faults.record import Arrival, Device, Record, Word

PHONE = Device("smpp", 1)
STANDING, WITHDRAWN, CANCEL, UNISSUED = Word


@pytest.mark.parametrize(
    ("words", "shown", "breaches"),
    [
        ([STANDING, STANDING, WITHDRAWN, CANCEL], ["smpp 1"], []),
        ([], ["smpp 1"], ["smpp 1 never got the warning that stands"]),
        ([STANDING, WITHDRAWN], ["smpp 1"], ["smpp 1 never got the Cancel"]),
        ([STANDING], [], ["smpp 1's acknowledgment was lost"]),
        ([STANDING], ["smpp 1", "smpp 2"], ["smpp 2 never acknowledged, but is shown so"]),
        ([STANDING, CANCEL, WITHDRAWN], ["smpp 1"], ["smpp 1 got a warning after its Cancel"]),
        ([STANDING, UNISSUED], ["smpp 1"], ["smpp 1 got something that the hub had not accepted"]),
        ([STANDING] * 3, ["smpp 1"], ["smpp repeated 2, with at most 1 in flight"]),
    ],
)
def test_each_broken_promise_is_named(words, shown, breaches):
    record = Record([PHONE], [Arrival(at, PHONE, word) for at, word in enumerate(words)], {PHONE})
    assert record.breaches(shown, in_flight=1) == breaches


def test_sending_has_not_resumed_until_the_lost_nodes_share_goes_out():
    record = Record([PHONE], [Arrival(at, PHONE, STANDING) for at in (99, 100.1, 100.2, 111, 111.1)])
    assert record.resumed(since=100) == 11
