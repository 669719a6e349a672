"""How much the page's clients may ask of the device."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

MAX_HEADER_BYTES = 8192
MAX_BODY_BYTES = 256
MAX_CONNECTIONS = 32
MAX_CLIENTS = 8
"""A client is a network address. It counts until it has been silent for `_FORGET_S`."""
TIMEOUT_S = 5
"""A connection is closed if a request's headers, or its body, take longer than this to arrive."""
_FORGET_S = 15


class Allowance(Enum):
    """Requests a second, and how many may come at once. Each is counted apart, so that no other can use up a stop."""

    LOOK = (10.0, 30)
    CUFF_READING = (0.5, 5)
    STOP = (4.0, 8)


@dataclass
class _Client:
    seen_s: float
    spent: dict[Allowance, float] = field(default_factory=dict)


class RateLimiter:
    """A leaky bucket for each client and allowance."""

    def __init__(self, steady_s: Callable[[], float]) -> None:
        self._steady_s = steady_s
        self._clients: dict[str, _Client] = {}

    def refusal(self, address: str, allowance: Allowance) -> str | None:
        """Counts one request. Gives the reason if it is over a limit."""
        now_s = self._steady_s()
        self._clients = {key: client for key, client in self._clients.items() if now_s - client.seen_s < _FORGET_S}
        if address not in self._clients and len(self._clients) >= MAX_CLIENTS:
            if allowance != Allowance.STOP:
                return f"the page is already open on {MAX_CLIENTS} devices"
            address = "any other"
        client = self._clients.setdefault(address, _Client(now_s))
        elapsed_s, client.seen_s = now_s - client.seen_s, now_s
        client.spent = {kind: max(spent - elapsed_s * kind.value[0], 0) for kind, spent in client.spent.items()}
        if (spent := client.spent.get(allowance, 0) + 1) > allowance.value[1]:
            return "too many requests: wait a moment"
        client.spent[allowance] = spent
        return None
