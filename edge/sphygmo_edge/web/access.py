"""Who may use the page: where it listens, its token, and the checks of a request's Host and Origin."""

import fcntl
import hmac
import ipaddress
import os
import re
import secrets
import socket
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.errors import InputError

TOKEN_FILE = "web-token"
_TOKEN_BYTES = 16
_TOKEN = re.compile(r"[\w-]{22}", re.ASCII)
_HOST = r"\[(?P<ipv6>[0-9a-fA-F:.]+)\]|(?P<name>[\w.-]*)"
_SIOCGIFADDR = 0x8915
"""Linux's request for an interface's IPv4 address, from netdevice(7)."""


@dataclass(frozen=True)
class Access:
    """The address to listen on, and the token that each request must carry, which only loopback does without."""

    host: str
    port: int
    token: str | None

    def refusal(self, host_header: str, origin: str | None, token: str, own_address: str) -> str | None:
        """Why a request is refused, or None. `own_address` is the one at which the request arrived.

        A web site can point a name of its own at this device, so only our own names pass as Host. It can also make
        the wearer's browser send a request here, which then names that site as its Origin.
        """
        match = re.fullmatch(rf"(?:{_HOST})(?::\d+)?", host_header, re.ASCII)
        name = (match["ipv6"] or match["name"]).lower() if match else ""
        if not (_is_loopback(name) or (self.token is not None and name in self._own_names(own_address))):
            return "this page is not served under that host name"
        if origin is not None and origin.lower() != f"http://{host_header}".lower():
            return "requests from other sites are not taken"
        if self.token is not None and not hmac.compare_digest(token.encode(errors="replace"), self.token.encode()):
            return "open the link that the device's console shows, or scan its QR code"
        return None

    def link(self) -> str:
        host = self.host
        if host in ("0.0.0.0", "::"):
            host = (_network_address() if host == "0.0.0.0" else None) or f"{_short_hostname()}.local"
        query = "" if self.token is None else f"?token={self.token}"
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/{query}"

    def _own_names(self, own_address: str) -> set[str]:
        short = _short_hostname()
        return {name.lower() for name in (self.host, own_address, socket.gethostname(), short, f"{short}.local")}


def parse_access(address: str, state_folder: Path | None) -> Access:
    """From "[HOST:]PORT". The token is kept in `state_folder`, so that a phone's bookmark outlives a restart."""
    match = re.fullmatch(rf"(?:(?:{_HOST}):)?(?P<port>\d{{1,5}})", address, re.ASCII)
    if match is None or int(match["port"]) > 65535:
        raise InputError(f"--web {address}: give a port, as in 8080, or a host and a port, as in 0.0.0.0:8080")
    host = match["ipv6"] or match["name"] or "127.0.0.1"
    return Access(host, int(match["port"]), None if _is_loopback(host) else _token(state_folder))


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _token(state_folder: Path | None) -> str:
    """A token that cannot be stored still serves for this run, and one that was stored only in part is replaced."""
    token = secrets.token_urlsafe(_TOKEN_BYTES)
    if state_folder is None:
        return token
    path = state_folder / TOKEN_FILE
    with suppress(OSError, ValueError), path.open() as file:
        if _TOKEN.fullmatch(stored := file.read(100).strip()):
            return stored
    with suppress(OSError):
        state_folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_CREAT | os.O_TRUNC | os.O_WRONLY | os.O_SYNC, 0o600), "w") as file:
            file.write(f"{token}\n")
    return token


def _short_hostname() -> str:
    return socket.gethostname().partition(".")[0]


def _network_address() -> str | None:
    """This computer's IPv4 address, preferring Wi-Fi and then Ethernet. It asks the kernel, and sends nothing."""
    if sys.platform != "linux":
        return None
    names = sorted((name for _, name in socket.if_nameindex()), key=lambda name: (name[0] != "w", name[0] != "e"))
    with socket.socket() as handle:
        for name in names:
            with suppress(OSError):  # the interface has no address
                address = socket.inet_ntoa(fcntl.ioctl(handle, _SIOCGIFADDR, name.encode().ljust(40, b"\0"))[20:24])
                if not _is_loopback(address):
                    return address
    return None
