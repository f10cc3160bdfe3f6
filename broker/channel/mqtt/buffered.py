"""paho's client, with its socket read and written in bulk.

Left alone it makes four system calls for each message, and each lets the database's thread take the
interpreter from the event loop. The two methods are paho's private ones: if it stops calling them,
the buffers stay empty and only speed is lost.
"""

import ssl
from functools import cached_property
from socket import socket

from paho.mqtt.client import Client

_CHUNK = 65536


class BufferedClient(Client):
    buffering = False  # until the event loop has taken over from the thread that dials

    @cached_property
    def unread(self) -> bytearray:
        return bytearray()

    @cached_property
    def unwritten(self) -> bytearray:
        return bytearray()

    def flush(self, sock: socket) -> None:
        """As much as the socket takes. Raises OSError."""
        try:
            while self.unwritten:
                # TLS must be offered the same bytes again after a refusal, so it gets them in pieces.
                whole = not isinstance(sock, ssl.SSLSocket)
                del self.unwritten[: sock.send(self.unwritten if whole else self.unwritten[:_CHUNK])]
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return

    def _sock_recv(self, bufsize: int) -> bytes:
        unread = self.unread
        if not unread:
            unread += super()._sock_recv(_CHUNK)
        taken = bytes(unread[:bufsize])
        del unread[:bufsize]
        return taken

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if not self.buffering:
            return super()._sock_send(buf)
        self.unwritten.extend(buf)
        return len(buf)
