"""Staying connected to one named device, on a thread of its own, and saying in plain words why that fails."""

import asyncio
import logging
import re
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakBluetoothNotAvailableReason,
    BleakCharacteristicNotFoundError,
    BleakError,
)

from sphygmo_edge.errors import InputError

Session = Callable[[BleakClient, asyncio.Event], Awaitable[None]]
"""Uses a connection until the event says that it has dropped. It raises `InputError` to tell the user of a problem."""

_ADDRESS = re.compile(r"([0-9A-F]{2}:){5}[0-9A-F]{2}|[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}")
"""macOS hides a device's address, and gives a UUID in its place."""
_SCAN_S, _CONNECT_S, _CLOSE_S = 10, 20, 3
_RETRY_S, _RETRY_AFTER_PROBLEM_S = 0.2, 3
_NO_PERMISSION = "no permission to use Bluetooth: run `sudo adduser $USER bluetooth`, then log in again"
_UNAVAILABLE = {
    BleakBluetoothNotAvailableReason.NO_BLUETOOTH: "this computer has no Bluetooth adapter; plug one in",
    BleakBluetoothNotAvailableReason.NO_BLE_CENTRAL_ROLE: "the Bluetooth adapter is too old for Low Energy devices",
    BleakBluetoothNotAvailableReason.POWERED_OFF: (
        "Bluetooth is off: run `sudo rfkill unblock bluetooth`, then `bluetoothctl power on`"
    ),
}
_NOT_PAIRED = re.compile("not paired|authenticat|authoriz|encryption", re.IGNORECASE)

# Its warnings would be printed over the console, and we report every failure ourselves.
logging.getLogger("bleak").addHandler(logging.NullHandler())


def steady_s() -> float:
    """A clock that never steps. On Linux it also counts the time that the computer sleeps."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


async def is_set_within(event: asyncio.Event, timeout_s: float) -> bool:
    with suppress(TimeoutError):
        await asyncio.wait_for(event.wait(), timeout_s)
    return event.is_set()


def pairing_advice(address: str) -> str:
    return f"put it in pairing mode, and run `bluetoothctl pair {address}`"


def explain(error: Exception, address: str = "the device") -> str:
    """The cause of a failure of the radio or of a connection, with its remedy."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, BleakBluetoothNotAvailableError):
        return _UNAVAILABLE.get(error.reason, _NO_PERMISSION)
    if isinstance(error, PermissionError) or "AccessDenied" in str(error):
        return _NO_PERMISSION
    if isinstance(error, FileNotFoundError | ConnectionRefusedError) or "ServiceUnknown" in str(error):
        return "the Bluetooth service is not running: run `sudo apt install bluez`, and check that there is an adapter"
    if isinstance(error, BleakCharacteristicNotFoundError):
        return f"{address} does not offer the service that we need; is it the right device?"
    if _NOT_PAIRED.search(str(error)):
        return f"{address} is not paired: {pairing_advice(address)}"
    if isinstance(error, TimeoutError):
        return f"{address} does not answer; bring it nearer"
    return f"the connection to {address} failed: {error or type(error).__name__}"


class Connection:
    """Connects to the device at `address` again and again, until it is closed.

    `report` is told of each problem. `unseen` is what it is told while the device is not to be found.
    """

    def __init__(
        self, address: str, service_uuid: str, session: Session, report: Callable[[str], None], unseen: str
    ) -> None:
        self._address = address.upper()
        if not _ADDRESS.fullmatch(self._address):
            raise InputError(f"{address} is not an address like A0:9E:1A:12:34:56; `sphygmo doctor` lists those nearby")
        self._service_uuid, self._session, self._report, self._unseen = service_uuid, session, report, unseen
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._keep_connected())
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        with suppress(RuntimeError):  # The loop has ended already.
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(_CLOSE_S)

    def _run(self) -> None:
        # The runner also ends the tasks that bleak keeps in the background.
        with suppress(asyncio.CancelledError), asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.get_loop().run_until_complete(self._task)

    async def _keep_connected(self) -> None:
        while True:
            try:
                await self._connect_once()
                await asyncio.sleep(_RETRY_S)
            except Exception as error:  # Whatever went wrong, the wearer is told, and we try again.
                self._report(explain(error, self._address))
                await asyncio.sleep(_RETRY_AFTER_PROBLEM_S)

    async def _connect_once(self) -> None:
        if (device := await self._find()) is None:
            self._report(self._unseen)
            return
        dropped = asyncio.Event()
        async with BleakClient(device, lambda _: dropped.set(), timeout=_CONNECT_S) as client:
            await self._session(client, dropped)

    async def _find(self) -> BLEDevice | None:
        # A device that a killed program left connected does not advertise, so a scan would never see it.
        with suppress(NotImplementedError, BleakError):
            for device in await (await BleakAdapter.get()).get_connected_devices([self._service_uuid]):
                if device.address.upper() == self._address:
                    return device
        return await BleakScanner.find_device_by_address(self._address, _SCAN_S)
