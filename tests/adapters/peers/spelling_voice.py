"""A speech command whose sound can be read back exactly, and lasts a few milliseconds.

Each half of each byte is one sample, at one of sixteen levels that G.711 keeps apart.
"""

import struct
import sys

text = b"%s|%s\0" % (sys.argv[1].encode(), sys.stdin.buffer.read())
samples = b"".join(struct.pack("<h", 2000 + 1500 * half) for byte in text for half in divmod(byte, 16))
form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 8000, 16000, 2, 16)
sys.stdout.buffer.write(b"RIFF\0\0\0\0WAVE" + form + b"data\0\0\0\0" + samples)
