"""The parts of a hub that its routes and pages call on."""

from dataclasses import dataclass

from broker.drills.evaluation import Evaluation
from broker.drills.service import Drills
from broker.issuing.service import Issuing
from broker.motion.service import Motions
from broker.relay.relay import Relay
from broker.sources.service import Sources


@dataclass(frozen=True)
class Services:
    relay: Relay
    issuing: Issuing
    drills: Drills
    evaluation: Evaluation
    sources: Sources
    motions: Motions
