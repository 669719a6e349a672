"""Staying connected to one named device, on a thread of its own, and saying in plain words why that fails."""

import asyncio
import logging
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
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

_ADDRESS = re.compile(r"([0-9A-F]{2}:){5}[0-9A-F]{2}|[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}")
"""macOS hides a device's address, and gives a UUID in its place."""
_SCAN_S, _CONNECT_S, _CLOSE_S = 10, 20, 5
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


def check_address(address: str) -> str:
    """The address as the system spells it."""
    if not _ADDRESS.fullmatch(address.upper()):
        raise InputError(f"{address} is not an address like A0:9E:1A:12:34:56; `sphygmo doctor` lists those nearby")
    return address.upper()


async def is_set_within(event: asyncio.Event, timeout_s: float) -> bool:
    with suppress(TimeoutError):
        await asyncio.wait_for(event.wait(), timeout_s)
    return event.is_set()


def pairing_advice(address: str) -> str:
    return f"put it in pairing mode, and run `sphygmo pair {address}`"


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


class Connection(ABC):
    """Connects to the device at `address` again and again, from `start` until `close`.

    `report` is told of each problem. A subclass's methods run on the connection's thread.
    """

    service_uuid: str
    unseen: str
    """What `report` is told while the device is not to be found."""

    def __init__(self, address: str, report: Callable[[str], None]) -> None:
        self.address, self.report = check_address(address), report
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._keep_connected())
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            with suppress(RuntimeError):  # The loop has ended already.
                self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join(_CLOSE_S)

    @abstractmethod
    async def use(self, client: BleakClient, dropped: asyncio.Event) -> None:
        """Use a connection until it has dropped. An `InputError` tells the user of a problem."""

    async def before_connecting(self) -> None:  # noqa: B027
        """Runs before each search for the device."""

    def after_closing(self) -> None:  # noqa: B027
        """Runs once, after the last connection."""

    def _run(self) -> None:
        # The runner also ends the tasks that bleak keeps in the background.
        with suppress(asyncio.CancelledError), asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.get_loop().run_until_complete(self._task)

    async def _keep_connected(self) -> None:
        try:
            while True:
                await self._try_once()
        finally:
            self.after_closing()

    async def _try_once(self) -> None:
        try:
            await self.before_connecting()
            if (device := await self._find()) is None:
                self.report(self.unseen)
                return
            dropped = asyncio.Event()
            async with BleakClient(device, lambda _: dropped.set(), timeout=_CONNECT_S) as client:
                await self.use(client, dropped)
            await asyncio.sleep(_RETRY_S)
        except Exception as error:  # Whatever went wrong, the wearer is told, and we try again.
            if self._task.cancelling():  # The failure came while we were hanging up for good.
                raise asyncio.CancelledError from error
            self.report(explain(error, self.address))
            await asyncio.sleep(_RETRY_AFTER_PROBLEM_S)

    async def _find(self) -> BLEDevice | None:
        # A device that a killed program left connected does not advertise, so a scan would never see it.
        with suppress(NotImplementedError, BleakError):
            for device in await (await BleakAdapter.get()).get_connected_devices([self.service_uuid]):
                if device.address.upper() == self.address:
                    return device
        return await BleakScanner.find_device_by_address(self.address, _SCAN_S)
