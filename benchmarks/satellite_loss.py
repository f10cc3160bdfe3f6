"""How often one pass of a 5 kB alert gets through a simulated link that loses 30% of all packets."""

import base64
import hashlib
import random
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from typing import cast

from adapters.bulletin import Bulletin, sign_bulletin
from adapters.flute.adapter import FluteSettings
from adapters.flute.packets import packets_of
from adapters.flute.receiver import Receiver
from adapters.signing import hub_signer
from benchmarks.figure import Figure
from broker.cap.threat import Threat
from broker.channel import Context, Purpose, Wording
from field.simulators.satellite import SimulatedSatellite

TRIALS = 100
LOSS = 0.3
SIZE = 5 * 1024

_NOW = datetime(2030, 1, 1, tzinfo=UTC)
_HUB = cast(Context, SimpleNamespace(key=lambda purpose: hashlib.sha256(purpose.encode()).digest()))


def _frame(seed: int) -> bytes:
    """Its description is random bytes, so compression cannot bring it below `SIZE`."""
    noise = base64.b64encode(random.Random(seed).randbytes(SIZE)).decode()
    bulletin = Bulletin(
        alert_id=f"a{seed}",
        incident_id=f"a{seed}",
        channel="satellite",
        purpose=Purpose.WARNING,
        drill=False,
        public=True,
        priority=144,
        threat=Threat(4, 4, 4),
        language="en",
        wording=Wording(event="Tsunami", description=noise),
        issued=_NOW,
        signed=_NOW,
        expires=_NOW + timedelta(hours=1),
        reference=f"{seed:016x}",
        to={"KAL-01": "Kalmunai"},
    )
    return sign_bulletin(_HUB, bulletin)


def run() -> list[Figure]:
    parity = FluteSettings.model_fields["parity"].default
    arrived = 0
    for seed in range(TRIALS):
        frame = _frame(seed)
        heard: list[bytes] = []
        link = SimulatedSatellite(LOSS, seed)
        link.tune_in(Receiver(hub_signer(_HUB).public_key(), heard.append).datagram_received)
        packets = packets_of(frame, 1, seed, _NOW, parity)
        for packet in packets:
            link.datagram_received(packet)
        arrived += heard == [frame]
    detail = (
        f"{arrived} of {TRIALS} seeded trials, each of one pass: a frame of {len(frame)} bytes in "
        f"{len(packets)} packets ({sum(map(len, packets))} bytes), the file table lost like the rest"
    )
    return [Figure(f"5 kB alerts received at {LOSS:.0%} packet loss", arrived / TRIALS, 0.99, False, detail)]
