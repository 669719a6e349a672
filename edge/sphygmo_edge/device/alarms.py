"""Alarms: faults that stay on show until their cause is gone, unlike a notice, which passes."""

import threading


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

    @property
    def active(self) -> dict[str, str]:
        """The words of each alarm by its name. The cuff's come first, since only those concern the wearer's safety."""
        with self._lock:
            return dict(sorted(self._words.items(), key=lambda alarm: (not alarm[0].startswith("cuff"), alarm[0])))
