"""Alarms: faults that stay on show until their cause is gone, unlike a notice, which passes."""

import threading
from collections.abc import Iterable, Mapping

from sphygmo_edge.console.view import URGENT_ALARMS


class Alarms:
    """The alarms in force. Whoever finds a fault sets its alarm, and clears it once the cause is gone.

    Nothing else ends an alarm: not time, a key or another alarm. Any thread may call these methods.
    """

    def __init__(self) -> None:
        self._words: dict[str, str] = {}
        self._lock = threading.Lock()

    def set(self, name: str, words: str) -> None:
        """`name` goes into each reading's `alarms`. `words` tell the wearer what to do and what is wrong."""
        with self._lock:
            self._words[name] = words

    def clear(self, name: str) -> None:
        with self._lock:
            self._words.pop(name, None)

    def mirror(self, names: Iterable[str], holding: Mapping[str, str]) -> None:
        """Of these `names`, set the alarms that are `holding`, with their words, and clear the rest."""
        for name in names:
            if name in holding:
                self.set(name, holding[name])
            else:
                self.clear(name)

    @property
    def active(self) -> dict[str, str]:
        """The words of each alarm by its name, the most urgent first."""
        with self._lock:
            return dict(sorted(self._words.items(), key=lambda alarm: (alarm[0] not in URGENT_ALARMS, alarm[0])))
