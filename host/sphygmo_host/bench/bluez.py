"""A stand-in for BlueZ, Linux's Bluetooth service, on a private D-Bus. The real bleak talks to it unchanged.

It follows the source of BlueZ 5.66. As there, a device without a bond appears only once a scan has heard it, and is
soon forgotten. Its services appear once it has been connected. A pairing keeps its keys only while an agent is
registered. A program's subscription lasts from one connection to the next, until that program leaves the bus.
"""

import asyncio
import shutil
import subprocess
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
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
_AGENT_MANAGER, _DBUS = "org.bluez.AgentManager1", "org.freedesktop.DBus"
_OBJECT_MANAGER, _PROPERTIES = f"{_DBUS}.ObjectManager", f"{_DBUS}.Properties"
_SIGNATURES = {bool: "b", int: "n", str: "s", bytes: "ay", list: "as"}
_PATH_PROPERTIES = ("Adapter", "Device", "Service")
_ADVERTISING_EVERY_S = 0.1
MAX_VALUE_BYTES = 229
"""What fits in one packet at the MTU of 232 that Polar's bands ask for."""
_BUS_CONFIGURATION = """<busconfig><listen>unix:path={socket}</listen><auth>EXTERNAL</auth>
<policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/>{rules}</policy>
</busconfig>"""


class BluezError(Exception):
    """Its arguments are the error's name after "org.bluez.Error.", and its text."""

    def answer(self, call: Message) -> Message:
        return Message.new_error(call, f"org.bluez.Error.{self.args[0]}", self.args[1])


@dataclass
class Peripheral:
    """A device with one service. A subclass overrides what it wants to answer."""

    address: str
    name: str
    service_uuid: str
    characteristics: dict[str, list[str]]
    """Each characteristic's UUID, and its flags."""
    advertising: bool = True
    bonded: bool = False
    connected: bool = False
    subscriptions: set[str] = field(default_factory=set)
    """The characteristics that it has been asked to send, on this connection."""
    passkey: int | None = None
    """The number that it shows, and that must be typed in to pair with it."""
    compares: bool = False
    """Whether that number need only be confirmed."""
    bonds: bool = True
    """Whether it agrees to keep the keys of a pairing."""

    @property
    def path(self) -> str:
        return f"{ADAPTER_PATH}/dev_{self.address.replace(':', '_')}"

    def characteristic_path(self, uuid: str) -> str:
        return f"{self.path}/service0010/char{0x11 + 3 * list(self.characteristics).index(uuid):04x}"

    def insist_on_bond(self) -> None:
        if not self.bonded:
            raise BluezError("NotPermitted", "Not paired")

    def on_connect(self, bluez: "Bluez") -> None: ...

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
        self._agents: dict[str, tuple[str, str]] = {}
        """Each program's agent: its path, and what it can show and take."""
        self._listeners: defaultdict[str, set[str]] = defaultdict(set)
        """The programs that have subscribed to each characteristic, by its path."""
        self._forget_at_s: dict[str, float] = {}
        self.forget_after_s = 30.0
        self._pairing: asyncio.Task[None] | None = None
        self._objects: dict[str, dict[str, dict[str, Variant]]] = {"/org/bluez": {_AGENT_MANAGER: {}}}
        if powered is not None:
            self._objects[ADAPTER_PATH] = {_ADAPTER: _variants(Powered=powered, Roles=["central", "peripheral"])}
        self.outbox: asyncio.Queue[Message] = asyncio.Queue()
        self._bus = self.loop.run_until_complete(self._take_name(bus_address))
        self._sender = self.loop.create_task(self._send_all())
        for bonded in (one for one in peripherals if one.bonded):
            self._add_device(bonded)
        self._advertise(-60)

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        self.loop.call_soon_threadsafe(function, *arguments)

    def notify(self, peripheral: Peripheral, uuid: str, value: bytes) -> None:
        """A value that no program has subscribed to is lost."""
        if len(value) > MAX_VALUE_BYTES:
            raise ValueError(f"{len(value)} bytes do not fit in a packet")
        if peripheral.connected and self._listeners[peripheral.characteristic_path(uuid)]:
            self._change(peripheral.characteristic_path(uuid), Value=value)

    def disconnect(self, peripheral: Peripheral) -> None:
        if not peripheral.connected:
            return
        peripheral.connected, peripheral.subscriptions = False, set()
        peripheral.on_disconnect()
        self._change(peripheral.path, ServicesResolved=False, Connected=False, Paired=peripheral.bonded)

    def stop(self) -> None:
        self._sender.cancel()
        self._bus.disconnect()
        self.loop.call_later(0.01, self.loop.stop)

    async def _take_name(self, bus_address: str) -> MessageBus:
        bus = await MessageBus(bus_address).connect()
        bus.add_message_handler(self._take)
        await bus.request_name("org.bluez")
        await bus.call(Message(_DBUS, "/", _DBUS, "AddMatch", signature="s", body=["member='NameOwnerChanged'"]))
        return bus

    async def _send_all(self) -> None:
        """dbus-fast gives up on a socket that is full, so after every few messages we wait for the bus to catch up."""
        while True:
            for _ in range(16):
                self._bus.send(await self.outbox.get())
            await self._bus.call(Message(_DBUS, "/", f"{_DBUS}.Peer", "Ping"))

    def _advertise(self, strength_dbm: int) -> None:
        for one in self._peripherals:
            if self._scanning and one.advertising and not one.connected:
                if one.path not in self._objects:
                    self._add_device(one)
                self._change(one.path, RSSI=strength_dbm)
                if one.path in self._forget_at_s:
                    self._forget_at_s[one.path] = self.loop.time() + self.forget_after_s
            elif one.path in self._forget_at_s and self.loop.time() > self._forget_at_s[one.path]:
                self._remove_device(one)
        self.loop.call_later(_ADVERTISING_EVERY_S, self._advertise, -130 - strength_dbm)

    def _add_device(self, one: Peripheral) -> None:
        names = {"Address": one.address, "Name": one.name, "Alias": one.name, "Adapter": ADAPTER_PATH}
        states = {"Paired": one.bonded, "Bonded": one.bonded, "Connected": False, "ServicesResolved": False}
        self._add(one.path, _DEVICE, **names, **states, UUIDs=[one.service_uuid])
        if not one.bonded:
            self._forget_at_s[one.path] = self.loop.time() + self.forget_after_s

    def _remove_device(self, one: Peripheral) -> None:
        self.disconnect(one)
        one.bonded = False
        self._forget_at_s.pop(one.path, None)
        for path in sorted((path for path in self._objects if path.startswith(one.path)), reverse=True):
            self._listeners.pop(path, None)
            self._signal("/", _OBJECT_MANAGER, "InterfacesRemoved", "oas", [path, list(self._objects.pop(path))])

    def _take(self, message: Message) -> bool:
        if message.member == "NameOwnerChanged" and not message.body[2]:  # A program has left the bus.
            self._agents.pop(message.body[0], None)
            for programs in (self._scanning, *self._listeners.values()):
                programs.discard(message.body[0])
        is_call = message.message_type == MessageType.METHOD_CALL
        if is_call and (answer := self._answer(message)) is not None:
            self.outbox.put_nowait(answer)
        return is_call

    def _answer(self, call: Message) -> Message | None:
        """`None` if the answer comes later."""
        if (call.interface, call.member) == (_OBJECT_MANAGER, "GetManagedObjects"):
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [self._objects])
        if call.interface not in self._objects.get(call.path or "", {}):
            return Message.new_error(call, f"{_DBUS}.Error.UnknownObject", f"No such object {call.path}")
        try:
            if (call.interface, call.member, call.signature) == (_AGENT_MANAGER, "RegisterAgent", "os"):
                self._agents[str(call.sender)] = (call.body[0], call.body[1])
            elif call.interface in (_ADAPTER, _AGENT_MANAGER):
                self._on_adapter(call)
            elif (call.interface, call.member) == (_DEVICE, "Pair"):
                self._pairing = self.loop.create_task(self._answer_pair(call))
                return None
            else:
                (self._on_device if call.interface == _DEVICE else self._on_characteristic)(call, self._at(call.path))
        except BluezError as error:
            return error.answer(call)
        return Message.new_method_return(call)

    def _at(self, path: str | None) -> Peripheral:
        return next(one for one in self._peripherals if str(path).startswith(one.path))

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
        elif call.member == "RemoveDevice":
            self._remove_device(self._at(call.body[0]))
        elif call.member != "SetDiscoveryFilter":
            raise BluezError("NotSupported", "Operation is not supported")

    def _on_device(self, call: Message, peripheral: Peripheral) -> None:
        if call.member == "Disconnect":
            self.disconnect(peripheral)
        elif call.member == "Connect":
            self._connect(peripheral)
        else:
            raise BluezError("NotSupported", "Operation is not supported")

    def _connect(self, peripheral: Peripheral) -> None:
        if peripheral.connected:
            return
        if not peripheral.advertising:
            raise BluezError("Failed", "Software caused connection abort")
        peripheral.connected = True
        self._forget_at_s.pop(peripheral.path, None)
        self._change(peripheral.path, Connected=True)
        peripheral.on_connect(self)
        service = f"{peripheral.path}/service0010"
        if service not in self._objects:
            self._add(service, _SERVICE, UUID=peripheral.service_uuid, Device=peripheral.path, Primary=True)
        for uuid, flags in peripheral.characteristics.items():
            if (path := peripheral.characteristic_path(uuid)) not in self._objects:
                self._add(path, _CHARACTERISTIC, UUID=uuid, Service=service, Flags=flags, Value=b"")
            elif self._listeners[path]:
                with suppress(BluezError):
                    self._subscribe(peripheral, uuid)
        self._change(peripheral.path, ServicesResolved=True)

    async def _answer_pair(self, call: Message) -> None:
        try:
            await self._pair(str(call.sender), self._at(call.path))
            self.outbox.put_nowait(Message.new_method_return(call))
        except BluezError as error:
            self.outbox.put_nowait(error.answer(call))

    async def _pair(self, program: str, peripheral: Peripheral) -> None:
        if peripheral.bonded:
            raise BluezError("AlreadyExists", "Already Exists")
        self._connect(peripheral)
        if peripheral.passkey is not None and not await self._agent_knows_passkey(program, peripheral):
            self.disconnect(peripheral)
            raise BluezError("AuthenticationFailed", "Authentication Failed")
        peripheral.bonded = peripheral.bonds and bool(self._agents)
        self._change(peripheral.path, Paired=True, Bonded=peripheral.bonded)

    async def _agent_knows_passkey(self, program: str, one: Peripheral) -> bool:
        path, capability = self._agents.get(program, ("/", "NoInputNoOutput"))
        if "Keyboard" not in capability:
            return False
        ask = partial(Message, program, path, "org.bluez.Agent1")
        if one.compares:
            reply = await self._bus.call(ask("RequestConfirmation", signature="ou", body=[one.path, one.passkey]))
            return reply.message_type == MessageType.METHOD_RETURN
        return (await self._bus.call(ask("RequestPasskey", signature="o", body=[one.path]))).body == [one.passkey]

    def _on_characteristic(self, call: Message, peripheral: Peripheral) -> None:
        [uuid] = (uuid for uuid in peripheral.characteristics if peripheral.characteristic_path(uuid) == call.path)
        flags, listeners = set(peripheral.characteristics[uuid]), self._listeners[str(call.path)]
        if call.member == "StartNotify" and flags & {"notify", "indicate"}:
            if call.sender in listeners and not peripheral.connected:
                raise BluezError("InProgress", "In Progress")
            listeners.add(str(call.sender))
            if peripheral.connected and uuid not in peripheral.subscriptions:
                self._subscribe(peripheral, uuid)
        elif call.member == "StopNotify":
            listeners.discard(str(call.sender))
        elif call.member == "WriteValue" and "write" in flags and call.body[1]["type"].value == "request":
            if not peripheral.connected:
                raise BluezError("Failed", "Not connected")
            peripheral.on_write(self, uuid, bytes(call.body[0]))
        else:
            raise BluezError("NotSupported", "Operation is not supported")

    def _subscribe(self, peripheral: Peripheral, uuid: str) -> None:
        try:
            peripheral.on_subscribe(self, uuid)
        except BluezError:
            self._listeners[peripheral.characteristic_path(uuid)].clear()
            raise
        peripheral.subscriptions.add(uuid)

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
