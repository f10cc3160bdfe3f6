"""Changing the roster by hand."""

import pytest

from broker.errors import InputError
from broker.roster.differences import cells_of
from broker.roster.edit import Editor, record_of, version_of
from broker.store.drills import past_roster
from broker.store.roster import roster, roster_lookup
from tests.scripted import device

PANAMA = {"community": "Panama", "latitude": "6.76", "longitude": "81.81"}
URL = "http://127.0.0.1:1/"


@pytest.fixture
async def editor(live):
    devices = device("Kalmunai", URL, "vsat", guardian="Teacher", language="ta"), device("Panama")
    await live.start(*devices, channels={"vsat": {"adapter": "webhook"}})
    return Editor(live.relay.database, live.settings, live.relay.clock, "person:admin")


def read(editor, unit, *arguments):
    with editor.database.reading() as connection:
        return unit(connection, *arguments)


async def test_a_renamed_and_moved_community_keeps_its_devices_and_is_seen_as_a_change(editor):
    marks = roster.revision, past_roster.last_import
    before = [read(editor, mark) for mark in marks]
    typed = {
        "community": "கல்முனை",
        "latitude": "7.5",
        "longitude": "81.8",
        "geocodes": "a=1",
        "ally": "Panama",
        "safe_place": "மலைக் கோயில்",
    }
    editor.save_community(1, typed, version_of(read(editor, record_of, 1).community))
    record = read(editor, record_of, 1)
    assert cells_of(record.community) == typed | {"population": ""}
    assert [device.address for device in record.devices.values()] == [URL]
    assert all(read(editor, mark) != old for mark, old in zip(marks, before, strict=True))


@pytest.mark.parametrize(
    ("typed", "problem"),
    [
        ({"community": "PANAMA"}, 'community "Panama" at this same position is in the roster'),
        ({"latitude": "81.81", "longitude": "6.76"}, "latitude and longitude look swapped"),
        ({"community": "Okanda", "ally": "Kalmunay"}, 'ally "Kalmunay" is not a .* mean "Kalmunai"'),
    ],
)
async def test_what_an_import_refuses_is_refused(editor, typed, problem):
    with pytest.raises(InputError, match=f"^{problem}"):
        editor.save_community(None, PANAMA | typed)
    assert read(editor, roster_lookup.count) == 2


async def test_a_removed_community_comes_back_as_itself(editor):
    editor.remove_community(2)
    assert read(editor, roster_lookup.count) == 1
    assert editor.save_community(None, PANAMA).community_id == 2


async def test_a_new_address_is_a_new_device_and_the_old_keeps_its_history(editor):
    old = read(editor, record_of, 1).device(1)
    editor.save_device(1, 1, cells_of(old) | {"address": URL + "new"}, version_of(old))
    rows = read(editor, roster.all_devices)
    assert [(row.address, row.retired) for row in rows] == [(URL, True), (URL + "new", False)]
    with pytest.raises(InputError, match="already a device"):
        editor.save_device(1, None, {"channel": "vsat", "address": URL + "new"})
    editor.save_device(1, None, {"channel": "vsat", "address": URL, "guardian": "teacher"})
    assert read(editor, record_of, 1).device(1).language == "ta"
    editor.remove_device(1, 2)
    assert list(read(editor, record_of, 1).devices) == [1]
