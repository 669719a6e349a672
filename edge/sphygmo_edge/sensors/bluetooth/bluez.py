"""Talking straight to BlueZ, Linux's Bluetooth service, for what bleak does not offer."""

from collections.abc import Callable
from typing import Any

from bleak.exc import BleakDBusError
from dbus_fast import BusType, Message, MessageType, unpack_variants
from dbus_fast.aio import MessageBus

DEVICE = "org.bluez.Device1"
_CHARACTERISTIC = "org.bluez.GattCharacteristic1"
_DBUS = "org.freedesktop.DBus"

Properties = dict[str, Any]


async def open_bus() -> MessageBus:
    return await MessageBus(bus_type=BusType.SYSTEM).connect()


async def call(bus: MessageBus, path: str, method: str, signature: str = "", *arguments: object) -> list[Any]:
    """Call a method by its full name, on BlueZ or on the bus itself. It fails with the same errors as bleak does."""
    interface, _, member = method.rpartition(".")
    destination = _DBUS if interface == _DBUS else "org.bluez"
    reply = await bus.call(Message(destination, path, interface, member, signature=signature, body=list(arguments)))
    if reply.message_type == MessageType.ERROR:
        raise BleakDBusError(str(reply.error_name), reply.body)
    return reply.body


async def list_objects(bus: MessageBus, interface: str) -> dict[str, Properties]:
    """The properties of each object that has this interface, by its path."""
    [objects] = await call(bus, "/", f"{_DBUS}.ObjectManager.GetManagedObjects")
    return {path: unpack_variants(has[interface]) for path, has in objects.items() if interface in has}


class LastingSubscription:
    """A subscription to one characteristic that outlasts each connection to its device.

    A bonded device may send the moment that it is connected. BlueZ confirms such a value, so that it is never sent
    again, but passes it on only to programs that had subscribed before. bleak ends its subscriptions with each
    connection, so this one is held on a bus connection of its own.
    """

    def __init__(self, address: str, uuid: str, take: Callable[[bytes], None]) -> None:
        self._address, self._uuid, self._take = address, uuid, take
        self._bus: MessageBus | None = None
        self._paths: set[str] = set()

    async def renew(self) -> bool:
        """Subscribe, and return whether that was possible. BlueZ lists a characteristic once it has been connected."""
        if self._bus is None or not self._bus.connected:
            self._bus, self._paths = await open_bus(), set()
            self._bus.add_message_handler(self._hear)
        devices = await list_objects(self._bus, DEVICE)
        ours = tuple(f"{path}/" for path, device in devices.items() if device["Address"] == self._address)
        characteristics = await list_objects(self._bus, _CHARACTERISTIC)
        paths = [path for path, one in characteristics.items() if path.startswith(ours) and one["UUID"] == self._uuid]
        for path in paths:
            if path not in self._paths:
                rule = f"type='signal',sender='org.bluez',member='PropertiesChanged',path='{path}'"
                await call(self._bus, "/org/freedesktop/DBus", f"{_DBUS}.AddMatch", "s", rule)
                self._paths.add(path)
            try:
                await call(self._bus, path, f"{_CHARACTERISTIC}.StartNotify")
            except BleakDBusError as error:
                # While the device is away, BlueZ answers so to a program that has already subscribed.
                if error.dbus_error != "org.bluez.Error.InProgress":
                    raise
        return bool(paths)

    def close(self) -> None:
        if self._bus is not None:
            self._bus.disconnect()

    def _hear(self, message: Message) -> None:
        if message.member == "PropertiesChanged" and message.path in self._paths and "Value" in message.body[1]:
            self._take(bytes(message.body[1]["Value"].value))
