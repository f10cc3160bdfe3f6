"""Joins the demo's devices to a simulated far end for each channel, over real loopback sockets."""

from field.demo.networks.cells import CellNetwork
from field.demo.networks.network import Network
from field.demo.networks.phones import SmsNetwork, VoiceNetwork
from field.demo.networks.radios import SatelliteNetwork, SirenNetwork
from field.demo.networks.terminals import TerminalNetwork, VsatNetwork

NETWORKS: tuple[type[Network], ...] = (
    SmsNetwork,
    TerminalNetwork,
    VsatNetwork,
    SatelliteNetwork,
    VoiceNetwork,
    SirenNetwork,
    CellNetwork,
)
