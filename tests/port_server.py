"""A serial port's server on loopback, as ser2net is: plain TCP, or RFC 2217 by pyserial's own server side."""

import select
import socket
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

import serial
from serial.rfc2217 import PortManager


class PortServer:
    """It sends `pieces`, pairs of a time and bytes, from the first connection on. With no client, they are lost.

    If `baud` is given, the bytes are noise unless the client has asked for that speed.
    """

    def __init__(self, scheme, pieces=(), baud=None):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"{scheme}://127.0.0.1:{self._listener.getsockname()[1]}"
        self.line = serial.serial_for_url("loop://")
        self.received, self.connections = b"", 0
        self._scheme, self._pieces, self._baud, self._started_s = scheme, list(pieces)[::-1], baud, None
        self._stop, self._hang_up = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._listener.close()

    def send(self, data):
        self._pieces.append((0, data))

    def hang_up(self):
        self._hang_up.set()

    def _due(self):
        data = b""
        while self._pieces and self._pieces[-1][0] <= time.monotonic() - self._started_s:
            data += self._pieces.pop()[1]
        return data if self._baud in (None, self.line.baudrate) else bytes(byte | 0xC0 for byte in data)

    def _serve(self):
        while not self._stop.is_set():
            if select.select([self._listener], [], [], 0.05)[0]:
                with self._listener.accept()[0] as client, suppress(OSError):
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    if self._started_s is not None:
                        self._due()
                    self._started_s = self._started_s or time.monotonic()
                    self.connections += 1
                    self._talk(client)
                self._hang_up.clear()

    def _talk(self, client):
        telnet = self._scheme == "rfc2217" and PortManager(self.line, SimpleNamespace(write=client.sendall))
        while not self._stop.is_set() and not self._hang_up.is_set():
            data = self._due()
            client.sendall(b"".join(telnet.escape(data)) if telnet else data)
            if select.select([client], [], [], 0.005)[0]:
                if not (data := client.recv(4096)):
                    return
                self.received += b"".join(telnet.filter(data)) if telnet else data
