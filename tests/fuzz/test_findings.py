"""What fuzzing has found."""

from adapters.sip import sdp


def test_key_presses_are_not_awaited_on_a_payload_type_that_rtp_cannot_carry():
    def keys(payload_type):
        return sdp.read(sdp.describe("127.0.0.1", 4000, 1, [sdp.PCMU], payload_type)).keys

    assert [keys(number) for number in (96, 101, 127, 128, 999)] == [96, 101, 127, None, None]
