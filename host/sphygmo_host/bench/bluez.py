"""A stand-in for BlueZ, Linux's Bluetooth service, on a private D-Bus. The real bleak talks to it unchanged.

It follows BlueZ's documents of its D-Bus interfaces: Adapter1, Device1, GattService1 and GattCharacteristic1. As
there, a device appears only once a scan has heard it, and its services only once it is connected.
"""

import asyncio
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from sphygmo_edge.errors import InputError

ADAPTER_PATH = "/org/bluez/hci0"
_ADAPTER, _DEVICE, _SERVICE, _CHARACTERISTIC = (
    f"org.bluez.{name}1" for name in ("Adapter", "Device", "GattService", "GattCharacteristic")
)
_OBJECT_MANAGER, _PROPERTIES = "org.freedesktop.DBus.ObjectManager", "org.freedesktop.DBus.Properties"
_SIGNATURES = {bool: "b", int: "n", str: "s", bytes: "ay", list: "as"}
_PATH_PROPERTIES = ("Adapter", "Device", "Service")
_ADVERTISING_EVERY_S = 0.1
_MAX_VALUE_BYTES = 229
"""What fits in one packet at the MTU of 232 that Polar's bands ask for."""
_BUS_CONFIGURATION = """<busconfig><listen>unix:path={socket}</listen><auth>EXTERNAL</auth>
<policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/>{rules}</policy>
</busconfig>"""


class BluezError(Exception):
    """Its arguments are the error's name after "org.bluez.Error.", and its text."""


@dataclass
class Peripheral:
    """A device with one service. A subclass overrides what it wants to answer."""

    address: str
    name: str
    service_uuid: str
    characteristics: dict[str, list[str]]
    """Each characteristic's UUID, and its flags."""
    advertising: bool = True
    paired: bool = False
    connected: bool = False
    subscriptions: set[str] = field(default_factory=set)

    @property
    def path(self) -> str:
        return f"{ADAPTER_PATH}/dev_{self.address.replace(':', '_')}"

    def characteristic_path(self, uuid: str) -> str:
        return f"{self.path}/service0010/char{0x11 + 3 * list(self.characteristics).index(uuid):04x}"

    def on_subscribe(self, bluez: "Bluez", uuid: str) -> None: ...

    def on_write(self, bluez: "Bluez", uuid: str, value: bytes) -> None: ...

    def on_disconnect(self) -> None: ...


class Bluez:
    """Its methods must run on `loop`. Another thread reaches them through `call`."""

    def __init__(self, bus_address: str, peripherals: Sequence[Peripheral], powered: bool | None) -> None:
        self.environment = {"DBUS_SYSTEM_BUS_ADDRESS": bus_address}
        """What a program needs, to find this stand-in and not the computer's own Bluetooth."""
        self.loop, self._peripherals = asyncio.new_event_loop(), peripherals
        self._scanning: set[str] = set()
        self._objects: dict[str, dict[str, dict[str, Variant]]] = {}
        if powered is not None:
            self._objects[ADAPTER_PATH] = {_ADAPTER: _variants(Powered=powered, Roles=["central", "peripheral"])}
        self.outbox: asyncio.Queue[Message] = asyncio.Queue()
        self._bus = self.loop.run_until_complete(self._take_name(bus_address))
        self._sender = self.loop.create_task(self._send_all())
        self._advertise(-60)

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        self.loop.call_soon_threadsafe(function, *arguments)

    def notify(self, peripheral: Peripheral, uuid: str, value: bytes) -> None:
        """As on the air, a value that nobody has subscribed to is lost."""
        if len(value) > _MAX_VALUE_BYTES:
            raise ValueError(f"{len(value)} bytes do not fit in a packet")
        if uuid in peripheral.subscriptions:
            self._change(peripheral.characteristic_path(uuid), Value=value)

    def disconnect(self, peripheral: Peripheral) -> None:
        if not peripheral.connected:
            return
        peripheral.connected, peripheral.subscriptions = False, set()
        peripheral.on_disconnect()
        self._change(peripheral.path, ServicesResolved=False, Connected=False)
        for path in sorted((path for path in self._objects if path.startswith(f"{peripheral.path}/")), reverse=True):
            self._signal("/", _OBJECT_MANAGER, "InterfacesRemoved", "oas", [path, list(self._objects.pop(path))])

    def stop(self) -> None:
        self._sender.cancel()
        self._bus.disconnect()
        self.loop.call_later(0.01, self.loop.stop)

    async def _take_name(self, bus_address: str) -> MessageBus:
        bus = await MessageBus(bus_address).connect()
        bus.add_message_handler(self._take)
        await bus.request_name("org.bluez")
        return bus

    async def _send_all(self) -> None:
        """dbus-fast gives up on a socket that is full, so after every few messages we wait for the bus to catch up."""
        while True:
            for _ in range(16):
                self._bus.send(await self.outbox.get())
            await self._bus.call(Message("org.freedesktop.DBus", "/", "org.freedesktop.DBus.Peer", "Ping"))

    def _advertise(self, strength_dbm: int) -> None:
        for one in self._peripherals if self._scanning else ():
            if one.advertising and not one.connected and one.path not in self._objects:
                names = {"Address": one.address, "Name": one.name, "Alias": one.name, "Adapter": ADAPTER_PATH}
                states = {"Paired": one.paired, "Connected": False, "ServicesResolved": False}
                self._add(one.path, _DEVICE, **names, **states, UUIDs=[one.service_uuid], RSSI=strength_dbm)
            elif one.advertising and not one.connected:
                self._change(one.path, RSSI=strength_dbm)
        self.loop.call_later(_ADVERTISING_EVERY_S, self._advertise, -130 - strength_dbm)

    def _take(self, message: Message) -> bool:
        if is_call := message.message_type == MessageType.METHOD_CALL:
            self.outbox.put_nowait(self._answer(message))
        return is_call

    def _answer(self, call: Message) -> Message:
        if (call.interface, call.member) == (_OBJECT_MANAGER, "GetManagedObjects"):
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [self._objects])
        if call.interface not in self._objects.get(call.path or "", {}):
            return Message.new_error(call, "org.freedesktop.DBus.Error.UnknownObject", f"No such object {call.path}")
        try:
            if call.interface == _ADAPTER:
                self._on_adapter(call)
            else:
                [peripheral] = (one for one in self._peripherals if str(call.path).startswith(one.path))
                (self._on_device if call.interface == _DEVICE else self._on_characteristic)(call, peripheral)
        except BluezError as error:
            return Message.new_error(call, f"org.bluez.Error.{error.args[0]}", error.args[1])
        return Message.new_method_return(call)

    def _on_adapter(self, call: Message) -> None:
        sender = str(call.sender)
        if call.member == "StartDiscovery":
            if sender in self._scanning:
                raise BluezError("InProgress", "Operation already in progress")
            self._scanning.add(sender)
        elif call.member == "StopDiscovery":
            if sender not in self._scanning:
                raise BluezError("Failed", "No discovery started")
            self._scanning.remove(sender)
        elif call.member != "SetDiscoveryFilter":
            raise BluezError("NotSupported", "Operation is not supported")

    def _on_device(self, call: Message, peripheral: Peripheral) -> None:
        if call.member == "Disconnect":
            self.disconnect(peripheral)
        elif call.member != "Connect":
            raise BluezError("NotSupported", "Operation is not supported")
        elif not peripheral.advertising:
            raise BluezError("Failed", "Software caused connection abort")
        elif not peripheral.connected:
            peripheral.connected = True
            self._change(peripheral.path, Connected=True)
            service = f"{peripheral.path}/service0010"
            self._add(service, _SERVICE, UUID=peripheral.service_uuid, Device=peripheral.path, Primary=True)
            for uuid, flags in peripheral.characteristics.items():
                path = peripheral.characteristic_path(uuid)
                self._add(path, _CHARACTERISTIC, UUID=uuid, Service=service, Flags=flags, Value=b"")
            self._change(peripheral.path, ServicesResolved=True)

    def _on_characteristic(self, call: Message, peripheral: Peripheral) -> None:
        [uuid] = (uuid for uuid in peripheral.characteristics if peripheral.characteristic_path(uuid) == call.path)
        flags = set(peripheral.characteristics[uuid])
        if call.member == "StartNotify" and flags & {"notify", "indicate"}:
            peripheral.on_subscribe(self, uuid)
            peripheral.subscriptions.add(uuid)
        elif call.member == "StopNotify":
            peripheral.subscriptions.discard(uuid)
        elif call.member == "WriteValue" and "write" in flags and call.body[1]["type"].value == "request":
            peripheral.on_write(self, uuid, bytes(call.body[0]))
        else:
            raise BluezError("NotSupported", "Operation is not supported")

    def _add(self, path: str, interface: str, **properties: Any) -> None:
        self._objects[path] = {interface: _variants(**properties)}
        self._signal("/", _OBJECT_MANAGER, "InterfacesAdded", "oa{sa{sv}}", [path, self._objects[path]])

    def _change(self, path: str, **properties: Any) -> None:
        [(interface, known)] = self._objects[path].items()
        known.update(changed := _variants(**properties))
        self._signal(path, _PROPERTIES, "PropertiesChanged", "sa{sv}as", [interface, changed, []])

    def _signal(self, path: str, interface: str, member: str, signature: str, body: list[Any]) -> None:
        self.outbox.put_nowait(Message.new_signal(path, interface, member, signature, body))


def _variants(**properties: Any) -> dict[str, Variant]:
    return {
        name: Variant("o" if name in _PATH_PROPERTIES else _SIGNATURES[type(value)], value)
        for name, value in properties.items()
    }


@contextmanager
def stand_in_bluez(peripherals: Sequence[Peripheral], powered: bool | None = True, rules: str = "") -> Iterator[Bluez]:
    """`powered` is `None` for a computer without an adapter. `rules` are added to the bus's policy."""
    if shutil.which("dbus-daemon") is None:
        raise InputError("playing a Bluetooth sensor needs Linux and dbus-daemon: run `sudo apt install dbus-daemon`")
    with tempfile.TemporaryDirectory() as folder:
        configuration = Path(folder, "bus.conf")
        configuration.write_text(_BUS_CONFIGURATION.format(socket=escape(f"{folder}/bus"), rules=rules))
        command = ["dbus-daemon", f"--config-file={configuration}", "--nofork", "--print-address"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as daemon:
            try:
                if daemon.stdout is None or not (address := daemon.stdout.readline().strip()):
                    raise InputError(f"dbus-daemon cannot start a bus in {folder}")
                bluez = Bluez(address, peripherals, powered)
                thread = threading.Thread(target=bluez.loop.run_forever, daemon=True)
                thread.start()
                try:
                    yield bluez
                finally:
                    bluez.call(bluez.stop)
                    thread.join()
                    bluez.loop.close()
            finally:
                daemon.terminate()
