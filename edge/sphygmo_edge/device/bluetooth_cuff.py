"""Listening to a shop-bought cuff, and handing each new reading to the instrument as a calibration."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from sphygmo_edge.device.cuff_reading_filter import CuffReadingFilter
from sphygmo_edge.device.hooks import Hooks, Notice
from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.bluetooth import require_bleak
from sphygmo_edge.sensors.bluetooth.blood_pressure import decode_measurement

_ALARM = "bluetooth_cuff"


@contextmanager
def listen_to_cuff(hooks: Hooks, address: str, user: int | None = None) -> Iterator[None]:
    """Connect to the cuff at `address` whenever it appears. `user` is the wearer's number on it, if it has several."""
    require_bleak()
    from sphygmo_edge.sensors.bluetooth.cuff import CuffConnection

    reading_filter, last_problem = CuffReadingFilter(hooks.clock, user), ""

    def report(problem: str) -> None:
        """One failed connection is common, and gets a notice. The same failure twice is an alarm."""
        nonlocal last_problem
        if not problem:
            hooks.alarms.clear(_ALARM)
        elif problem == last_problem:
            hooks.alarms.set(_ALARM, f"Bluetooth cuff: {problem}")
        else:
            hooks.inbox.put(Notice(f"Bluetooth cuff: {problem}"))
        last_problem = problem

    def take(messages: list[bytes]) -> None:
        batch, refusal = [], None
        for message in messages:
            try:
                batch.append(decode_measurement(message))
            except InputError as error:
                refusal = Notice(f"the cuff's reading is not used: {error}")
        # Only its time can show that a reading is newer than one that could not be read.
        usable = [one for one in batch if one.has_clock or refusal is None]
        if (verdict := reading_filter.judge(usable) or refusal) is not None:
            hooks.inbox.put(verdict)

    with closing(CuffConnection(address, hooks.clock, take, report)) as connection:
        connection.start()
        yield
