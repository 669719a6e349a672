"""A serial port on another computer, named by one of pyserial's URLs.

pyserial's network ports wait while they connect, and one of them has no descriptor for `select`. The live loop may
never wait, so two threads carry the bytes between pyserial and a local socket, which the loop treats as its port.
"""

import select
import socket
import threading
from contextlib import suppress
from urllib.parse import urlsplit

from serial import rfc2217
from serial.urlhandler import protocol_socket

from sphygmo_edge.errors import InputError

_BLOCK_BYTES = 4096
_WAIT_S, _RECONNECT_S, _CLOSING_S = 0.2, 1.0, 2.0
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3}
"""A server that loses its power closes nothing. These settings find that out in about 11 s."""


class _RawSocket(protocol_socket.Serial):
    def reset_input_buffer(self) -> None:
        """pyserial calls this on connecting. A new connection holds nothing stale, so nothing is dropped."""

    def receive(self) -> bytes:
        return self.read(_BLOCK_BYTES) if select.select([self], [], [], _WAIT_S)[0] else b""


class _Rfc2217(rfc2217.Serial):
    def receive(self) -> bytes:
        return self.read(self.in_waiting or 1)


_SCHEMES: dict[str, tuple[type[_RawSocket | _Rfc2217], float]] = {
    "socket": (_RawSocket, 0),
    "rfc2217": (_Rfc2217, _WAIT_S),
}
"""The class for each kind of URL, and how long its `read` may wait."""


class RemotePort:
    """The server must answer at the start. If it goes away later, the port is silent until it answers again."""

    def __init__(self, url: str, baud: int) -> None:
        self.device, self._baud = url, baud
        self._remote: _RawSocket | _Rfc2217 | None = self._connect()
        self._near, self._far = socket.socketpair()
        self._near.setblocking(False)
        self._closed = threading.Event()
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._receiver = threading.Thread(target=self._receive, daemon=True)
        self._sender.start()
        self._receiver.start()

    def fileno(self) -> int:
        return self._near.fileno()

    def read(self) -> bytes:
        try:
            return self._near.recv(_BLOCK_BYTES)
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> None:
        with suppress(OSError):
            self._near.send(data)

    def set_baud(self, baud: int) -> None:
        self._baud = baud

    def close(self) -> None:
        """What was written last, such as the command that releases the cuff, still goes out."""
        if self._closed.is_set():
            return
        self._near.shutdown(socket.SHUT_WR)
        self._sender.join(_CLOSING_S)
        self._closed.set()
        self._near.close()
        self._receiver.join(_CLOSING_S)
        self._far.close()

    def _connect(self) -> _RawSocket | _Rfc2217:
        try:
            parts = urlsplit(self.device)
            if parts.scheme not in _SCHEMES or not parts.hostname or not parts.port:
                raise ValueError
        except ValueError:
            raise InputError(f"port {self.device} is neither socket://HOST:PORT nor rfc2217://HOST:PORT") from None
        kind, timeout_s = _SCHEMES[parts.scheme]
        try:
            remote = kind(self.device, self._baud, timeout=timeout_s)
        except (OSError, ValueError) as error:
            raise InputError(f"port {self.device} cannot be opened: {_cause(error)}") from error
        with suppress(AttributeError, OSError):  # pyserial has no public way to its socket, and systems differ
            connection: socket.socket = remote._socket  # type: ignore[union-attr]
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in _KEEPALIVE.items():
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        return remote

    def _receive(self) -> None:
        while not self._closed.is_set():
            try:
                remote = self._remote = self._remote or self._connect()
                if remote.baudrate != self._baud:
                    remote.baudrate = self._baud
                if data := remote.receive():
                    self._far.sendall(data)
            except (InputError, OSError, ValueError):
                self._hang_up()
                self._closed.wait(_RECONNECT_S)
        self._hang_up()

    def _hang_up(self) -> None:
        remote, self._remote = self._remote, None
        if remote is not None:
            remote.close()

    def _send(self) -> None:
        """What is written while the server is away is dropped, since a late command could start the cuff."""
        with suppress(OSError):
            while data := self._far.recv(_BLOCK_BYTES):
                # If the other thread hangs up during a write, pyserial finds `None` where its socket was.
                with suppress(OSError, AttributeError, TypeError, ValueError):
                    if (remote := self._remote) is not None:
                        remote.write(data)


def _cause(error: BaseException) -> str:
    """The first error behind pyserial's, whose own message repeats the URL and may list its inner state."""
    while error.__context__ is not None:
        error = error.__context__
    if "RFC2217" in str(error):
        return "its server does not answer as RFC 2217 asks; for a plain TCP server, use socket://"
    if isinstance(error, TimeoutError | ConnectionError):
        return f"{str(error.strerror or error).lower()}; is its server running?"
    return str(getattr(error, "strerror", None) or error)
