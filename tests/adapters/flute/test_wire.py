"""The packets against programs that share none of our code, and the receiver against loss and garbage."""

import random
import socket
import tracemalloc
from datetime import timedelta

import flute
import pytest

from adapters.flute import FluteAdapter
from adapters.flute.packets import LARGEST_OBJECT, TooLarge, packets_of, read_packet
from adapters.flute.receiver import Receiver, listen
from adapters.signing import hub_signer
from benchmarks import satellite_loss
from field.simulators.satellite import SimulatedSatellite
from tests.adapters.capture import tshark
from tests.adapters.stand_in import StandInHub, make_delivery
from tests.support import eventually, free_port

HUB = StandInHub()
KEY = hub_signer(HUB).public_key()


def signed(size):
    content = random.Random(size).randbytes(size - 64)
    return content + hub_signer(HUB).sign(content)


def one_pass(frame, parity=1.0):
    return packets_of(frame, 1, 1, HUB.now() + timedelta(hours=1), parity)


def received(packets, refused=None):
    frames = []
    receiver = Receiver(KEY, frames.append, refused)
    for packet in packets:
        receiver.datagram_received(packet)
    return frames


async def test_tshark_decodes_the_very_packets_that_reach_a_receiver(tmp_path):
    satellite, packets, frames, port = SimulatedSatellite(), [], [], free_port(socket.SOCK_DGRAM)
    satellite.tune_in(packets.append)
    satellite.forward_to(port)
    await satellite.start()
    transport = await listen("127.0.0.1", port, KEY, frames.append)
    settings = {"host": "127.0.0.1", "port": satellite.port, "tsi": 77, "bit_rate": 1_000_000}
    async with HUB.running(FluteAdapter, **settings) as adapter:
        await adapter.broadcast([make_delivery("KAL-01")])
        await eventually(lambda: len(frames) == 2)
    transport.close()
    await satellite.stop()
    fields = "rmt-lct.tsi rmt-lct.toi64 rmt-lct.codepoint rmt-lct.flute_version rmt-fec.fti.transfer_length"
    rows = tshark(packets, tmp_path, "udp", 4001, "alc", fields.split())
    assert len(rows) == len(packets)
    assert not [row for row in rows if "_ws.malformed" in row]
    assert {(row["rmt-lct.tsi"], row["rmt-lct.codepoint"]) for row in rows} == {("77", "5")}
    assert [int(row["rmt-lct.toi64"]) for row in rows] == [read_packet(one)[0].object_id for one in packets]
    assert {row.get("rmt-lct.flute_version") for row in rows if row["rmt-lct.toi64"] == "0"} == {"2"}
    lengths = {int(row["rmt-fec.fti.transfer_length"]) for row in rows if row["rmt-lct.toi64"] != "0"}
    assert lengths == set(map(len, frames))


def test_an_independent_flute_receiver_mends_our_losses(tmp_path):
    frame, peer = signed(5000), flute.receiver
    writer = peer.ObjectWriterBuilder(str(tmp_path))
    receiver = peer.Receiver(peer.UDPEndpoint("127.0.0.1", 4001), 1, writer, peer.Config())
    for packet in one_pass(frame)[1::2]:
        receiver.push(packet)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [frame]


def test_we_mend_the_losses_of_an_independent_flute_sender():
    frame, peer = signed(5000), flute.sender
    sender = peer.Sender(1, peer.Oti.new_reed_solomon_rs28(512, 64, 12), peer.Config())
    sender.add_object_from_buffer(frame, "application/octet-stream", "file:///frame", None)
    sender.publish()
    assert received([bytes(packet) for packet in iter(sender.read, None)][::2]) == [frame]


@pytest.mark.parametrize("size", [65, 128, 129, 5000, 19_201, LARGEST_OBJECT])
def test_any_packets_as_many_as_the_source_had_give_the_frame_once(size):
    frame = signed(size)
    packets = [packet for packet in one_pass(frame, 2) if read_packet(packet)[0].object_id]
    some = random.Random(size).sample(packets, read_packet(packets[0])[0].source_symbols)
    assert received(some[1:]) == []
    assert received(some) == received(packets * 2) == [frame]
    assert max(map(len, packets)) <= 1280


def test_a_frame_too_large_for_one_block_is_refused():
    with pytest.raises(TooLarge):
        one_pass(bytes(LARGEST_OBJECT + 1))


def test_a_damaged_packet_is_logged_and_does_not_shut_out_the_repeat():
    frame, refusals = signed(5000), []
    packets = one_pass(frame)
    damaged = packets[6][:-1] + bytes([packets[6][-1] ^ 1])
    assert received([damaged, *packets[7:22], *packets], refusals.append) == [frame]
    assert len(refusals) == 1


def test_garbage_fills_no_memory_prints_nothing_and_stops_no_warning(capfd):
    chance, frame = random.Random(1), signed(5000)
    packets, large = one_pass(frame), one_pass(signed(LARGEST_OBJECT))[-1]

    def stream():
        for n in range(5000):
            yield large[:12] + n.to_bytes(8) + large[20:]
            yield chance.randbytes(chance.randrange(60))
            mutant = bytearray(chance.choice(packets))
            mutant[chance.randrange(40)] = chance.randrange(256)
            yield bytes(mutant[: chance.choice([len(mutant), chance.randrange(60)])])
        yield from packets

    tracemalloc.start()
    frames = received(stream())
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert set(frames) == {frame}
    assert peak < 2_000_000
    assert capfd.readouterr() == ("", "")


def test_a_5_kb_alert_gets_through_30_percent_loss_and_not_through_any_loss(monkeypatch):
    assert satellite_loss.run()[0].met
    monkeypatch.setattr(satellite_loss, "LOSS", 0.6)
    assert not satellite_loss.run()[0].met
