"""Cell broadcast's pages and CBSP's octets, with tshark as the independent reader."""

import random
from contextlib import suppress

import pytest

from adapters.cbsp import pages, wire
from adapters.cbsp.wire import Kind, Place, Tag
from broker.channel import Wording
from tests.adapters.capture import tshark
from tests.adapters.stand_in import TEXTS

CELL = wire.cell(7, 101)


def written(paged, cells=(CELL,), **options):
    return wire.write(4371, 0x4121, cells, paged, **{"period": 15, "broadcasts": 9, "urgent": True} | options)


def test_tshark_reads_sinhala_tamil_and_english_page_by_page(tmp_path):
    texts = [" ".join(pieces) for pieces in TEXTS.values()] + ["Go {now} [5 €] to Ærø. " * 6 + "End."]
    paged = [pages.paginate(text) for text in texts]
    assert [len(one.pages) for one in paged] == [1, 3, 3, 2]
    # tshark is asked for one value of a field, so each page goes in a request of its own.
    requests = [written(pages.Paged("", one.coding, (page,))) for one in paged for page in one.pages]
    requests.append(written(paged[1], replaces=0x4120, period=wire.period_code(63, split=True)))
    requests += [wire.about(Kind.KILL, 4371, 0x4121, [CELL]), wire.keep_alive(45)]
    fields = "cb_page_content message_id new_serial_nr old_serial_nr lac ci rep_period num_of_pages dcs"
    names = [f"cbsp.{name}" for name in [*fields.split(), "keepalive_rep_period"]]
    rows = tshark(requests, tmp_path, "tcp", 48049, "cbsp", names)
    assert not any("_ws.malformed" in row for row in rows)
    *singles, replace, kill, keep_alive = rows
    assert "".join(row["cbsp.cb_page_content"].rstrip("\r") for row in singles) == "".join(texts)
    assert [int(replace[name], 0) for name in names[1:-1]] == [4371, 0x4121, 0x4120, 7, 101, 63, 3, 0x48]
    assert [int(kill[name], 0) for name in ("cbsp.old_serial_nr", "cbsp.ci")] == [0x4121, 101]
    assert keep_alive["cbsp.keepalive_rep_period"] == "45"


@pytest.mark.parametrize(("letter", "most"), [("a", 1395), ("අ", 615), ("€", 690), ("🌊", 300)])
def test_fifteen_pages_hold_so_many_letters_and_split_none(letter, most):
    assert (pages.fits(letter * most), pages.fits(letter * (most + 1))) == (True, False)
    paged = pages.paginate(letter * most)
    assert pages.read(paged.coding, paged.pages) == letter * most
    assert {len(page.octets) for page in paged.pages} == {82}


def test_even_overlong_fixed_phrases_stay_within_fifteen_pages():
    paged = pages.fit(Wording(drill="DRILL " * 400, event="Flood"))
    assert (len(paged.pages), paged.text) == (15, ("DRILL " * 400)[:1395])


def test_no_request_can_name_no_cells():
    with pytest.raises(ValueError, match="from 1 to 1000 cells"):
        written(pages.paginate("Flood"), cells=[])
    with pytest.raises(ValueError, match="from 1 to 1000 cells"):
        wire.about(Kind.KILL, 4371, 1, [])


@pytest.mark.parametrize(("asked", "sent"), [(0, 1), (-3, 1), (10**6, 65535)])
def test_the_number_of_broadcasts_is_always_a_real_one(asked, sent):
    assert wire.parse(written(pages.paginate("Flood"), broadcasts=asked)).numbers[Tag.BROADCASTS] == sent


def test_failed_cells_are_understood_however_they_are_named():
    entries = "00 00f110 0007 0065 09  01 0007 0066 0a  02 0067 03  04 00f110 0008 0f  05 0009 0f  06 00 0e"
    pdu = wire.parse(wire.frame(Kind.FAILURE, wire.listing(Tag.FAILURES, bytes.fromhex(entries))))
    places = [(7, 101), (7, 102), (None, 103), (8, None), (9, None), (None, None)]
    assert pdu.failures == list(zip(places, [9, 10, 3, 15, 15, 14], strict=True))
    assert Place(7, None).among({CELL, wire.cell(8, 101)}) == {CELL}


def test_damaged_octets_are_garbled_or_read_and_nothing_else():
    chance = random.Random(1)
    whole = written(pages.paginate("Flood"), cells=range(5))
    with pytest.raises(wire.Garbled):
        wire.parse(whole[:-1])
    for _ in range(2000):
        damaged = bytearray(whole[: chance.randrange(1, len(whole))])
        for _ in range(3):
            damaged[chance.randrange(len(damaged))] = chance.randrange(26)
        with suppress(wire.Garbled):
            assert wire.parse(bytes(damaged)).kind == damaged[0]
