"""Listening to a shop-bought cuff, and handing each new reading to the instrument as a calibration."""

import asyncio
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from sphygmo_edge.device.cuff_reading_filter import CuffReadingFilter
from sphygmo_edge.device.hooks import Hooks, Notice
from sphygmo_edge.sensors.bluetooth import require_bleak
from sphygmo_edge.sensors.bluetooth.blood_pressure import MEASUREMENT_UUID, SERVICE_UUID, decode_measurement

if TYPE_CHECKING:
    from bleak import BleakClient

_ALARM = "bluetooth_cuff"
_QUIET_S = 3
"""A cuff sends its stored readings one straight after another, so this much silence ends a batch."""


@contextmanager
def listen_to_cuff(hooks: Hooks, address: str, user: int | None = None) -> Iterator[None]:
    """Connect to the cuff at `address` whenever it appears. `user` is the wearer's number on it, if it has several."""
    require_bleak()
    from sphygmo_edge.sensors.bluetooth.radio import Connection, is_set_within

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

    async def listen(client: "BleakClient", dropped: asyncio.Event) -> None:
        received: list[bytes] = []
        await client.start_notify(MEASUREMENT_UUID, lambda _, data: received.append(bytes(data)))
        report("")
        while True:
            count = len(received)
            ended = await is_set_within(dropped, _QUIET_S)
            if received and (ended or len(received) == count):
                batch = list(map(decode_measurement, received))
                received.clear()
                if (verdict := reading_filter.judge(batch)) is not None:
                    hooks.inbox.put(verdict)
            if ended:
                return

    # A cuff sleeps between its readings, so there is nothing to say while it is not found.
    with closing(Connection(address, SERVICE_UUID, listen, report, unseen="")):
        yield
