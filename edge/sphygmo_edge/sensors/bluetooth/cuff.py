"""The connection to a shop-bought cuff: setting its clock, and gathering the messages that it sends together."""

import asyncio
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

from bleak import BleakClient
from bleak.exc import BleakCharacteristicNotFoundError, BleakError

from sphygmo_edge.clock import Clock
from sphygmo_edge.sensors.bluetooth.blood_pressure import MEASUREMENT_UUID, SERVICE_UUID, clock_settings
from sphygmo_edge.sensors.bluetooth.radio import Connection

_QUIET_S = 3
"""A cuff sends its stored readings one straight after another, so this much silence ends a batch."""
_NOTHING_CAME = "it connected, but no reading came; if you have just measured, type the reading in"


async def set_cuff_clock(client: BleakClient, clock: Clock) -> bool:
    """Give the cuff the local time, if it takes one and ours can be believed. Returns whether it did."""
    settings = clock_settings(datetime.fromtimestamp(clock.unix_s())) if clock.is_set() else {}
    for characteristic in client.services.characteristics.values():
        if characteristic.uuid in settings and "write" in characteristic.properties:
            with suppress(BleakError):  # Its readings may still be of use.
                await client.write_gatt_char(characteristic, settings[characteristic.uuid], response=True)
                return True
    return False


class CuffConnection(Connection):
    """Connects to the cuff whenever it appears. `take` is given each batch of messages, on the connection's thread."""

    service_uuid = SERVICE_UUID
    unseen = ""  # A cuff sleeps between its readings, so there is nothing to say while it is not found.

    def __init__(
        self, address: str, clock: Clock, take: Callable[[list[bytes]], None], report: Callable[[str], None]
    ) -> None:
        # A cuff may hang up as soon as it has sent its readings. What then fails on our side is no problem.
        super().__init__(address, lambda problem: report("" if self._batch else problem))
        self._clock, self._take = clock, take
        self._batch: list[bytes] = []
        self._batch_end: asyncio.TimerHandle | None = None
        self._subscription, self._may_have_missed = None, True
        if sys.platform == "linux":
            from sphygmo_edge.sensors.bluetooth.bluez import LastingSubscription

            self._subscription = LastingSubscription(self.address, MEASUREMENT_UUID, self._hear)

    async def before_connecting(self) -> None:
        self._may_have_missed = self._subscription is None or not await self._subscription.renew()

    async def use(self, client: BleakClient, dropped: asyncio.Event) -> None:
        await set_cuff_clock(client, self._clock)  # A&D's cuffs expect the time before the subscription.
        if self._subscription is None:
            await client.start_notify(MEASUREMENT_UUID, lambda _, data: self._hear(bytes(data)))
        elif not await self._subscription.renew():
            raise BleakCharacteristicNotFoundError(MEASUREMENT_UUID)
        self.report("")
        await dropped.wait()
        if self._may_have_missed:
            self.report(_NOTHING_CAME)

    def after_closing(self) -> None:
        if self._subscription is not None:
            self._subscription.close()

    def _hear(self, message: bytes) -> None:
        self._may_have_missed = False
        self._batch.append(message)
        if self._batch_end is not None:
            self._batch_end.cancel()
        self._batch_end = asyncio.get_running_loop().call_later(_QUIET_S, self._end_batch)

    def _end_batch(self) -> None:
        batch, self._batch = self._batch, []
        self._take(batch)
