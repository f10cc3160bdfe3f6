"""Has tshark read recorded packets, in a capture made up round them."""

import json
import subprocess

from tests.support import program


def tshark(packets, folder, transport, port, protocol, fields, options=()):
    """For each packet, the first value of each field that it has, and `_ws.malformed` if it is."""
    dump, capture = folder / "dump.txt", folder / f"{protocol}.pcap"
    dump.write_text("".join(f"000000 {packet.hex(' ')}\n" for packet in packets))
    wrap = [program("text2pcap"), {"tcp": "-T", "udp": "-u"}[transport], f"40000,{port}", dump, capture]
    subprocess.run(wrap, check=True, capture_output=True)
    command = [program("tshark"), "-r", capture, "-n", "-d", f"{transport}.port=={port},{protocol}", "-Tjson"]
    command += [*(f"-o{option}" for option in options), *(f"-e{name}" for name in [*fields, "_ws.malformed"])]
    output = subprocess.run(command, check=True, capture_output=True).stdout
    return [
        {name: values[0] for name, values in row["_source"]["layers"].items()} for row in json.loads(output)
    ]
