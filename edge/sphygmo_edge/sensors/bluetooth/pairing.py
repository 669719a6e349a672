"""Bonding with a cuff or a band on Linux. A bond is a pairing whose keys are kept for later connections.

BlueZ keeps keys only while some program has registered an agent, which is an object that answers its questions about
passkeys. A desktop runs one, but Pi OS Lite does not, and neither does `bluetoothctl` when it is given a command.
"""

import asyncio
import re
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bleak import BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.exc import BleakDBusError, BleakError
from dbus_fast import Message, MessageType
from dbus_fast.aio import MessageBus

from sphygmo_edge.clock import Clock
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.sensors.bluetooth import bluez
from sphygmo_edge.sensors.bluetooth.cuff import set_cuff_clock
from sphygmo_edge.sensors.bluetooth.radio import check_address, explain

_AGENT_PATH = "/org/sphygmo/agent"
_SCAN_S, _PAIR_S = 30, 90
_FAILURES = {
    "AuthenticationFailed": "the passkey is wrong, or the device is not in pairing mode",
    "AuthenticationRejected": "the device refuses; put it in pairing mode",
    "AuthenticationCanceled": "the device broke off; put it in pairing mode again",
    "AuthenticationTimeout": "the device gave up waiting; put it in pairing mode again",
    "ConnectionAttemptFailed": "the device does not answer; bring it nearer",
}


@dataclass(frozen=True)
class Dialogue:
    """How to talk to the user. `ask` gives the line that they type."""

    say: Callable[[str], None]
    ask: Callable[[str], Awaitable[str]]


def parse_passkey(text: str) -> int:
    if not re.fullmatch("[0-9]{1,6}", text.strip()):
        raise InputError("a passkey is a number of up to six digits: type it when asked, or give it with --passkey")
    return int(text)


def pair_device(address: str, dialogue: Dialogue, passkey: int | None = None, again: bool = False) -> None:
    """Make sure that there is a bond with the device, or raise `Refusal`. `again` replaces a bond that is there."""
    address = check_address(address)
    try:
        asyncio.run(_pair(address, dialogue, passkey, again))
    except (BleakError, OSError) as error:
        name = error.dbus_error.rpartition(".")[2] if isinstance(error, BleakDBusError) else ""
        raise Refusal(f"pairing failed: {_FAILURES.get(name) or explain(error, address)}") from error


async def _pair(address: str, dialogue: Dialogue, passkey: int | None, again: bool) -> None:
    bus = await bluez.open_bus()
    try:
        known = (await bluez.list_objects(bus, bluez.DEVICE)).values()
        was_bonded = any(device["Address"] == address and _is_bonded(device) for device in known)
        if was_bonded and not again:
            dialogue.say(f"{address} is already paired. If it has forgotten this computer, add --again.")
            return
        dialogue.say(f"Looking for {address}. Put it in pairing mode now.")
        device = await _find(address)
        if was_bonded:  # The old keys are given up only now that the device is known to be there.
            adapter = device.details["props"]["Adapter"]
            await bluez.call(bus, adapter, "org.bluez.Adapter1.RemoveDevice", "o", device.details["path"])
            device = await _find(address)
        await _bond(bus, device, dialogue, passkey)
    finally:
        bus.disconnect()


async def _find(address: str) -> BLEDevice:
    """BlueZ forgets a device 30 s after it last heard it, so each pairing needs a fresh scan."""
    if (device := await BleakScanner.find_device_by_address(address, _SCAN_S)) is None:
        raise Refusal(f"{address} is not heard: put it in pairing mode, and close any phone's app that holds it")
    return device


async def _bond(bus: MessageBus, device: BLEDevice, dialogue: Dialogue, passkey: int | None) -> None:
    path = device.details["path"]
    agent = _Agent(bus, path, dialogue, passkey)
    await bluez.call(bus, "/org/bluez", "org.bluez.AgentManager1.RegisterAgent", "os", _AGENT_PATH, "KeyboardDisplay")
    try:
        async with asyncio.timeout(_PAIR_S):
            await bluez.call(bus, path, f"{bluez.DEVICE}.Pair")
        if passkey is not None and not agent.used_passkey:
            dialogue.say("It did not ask for the passkey.")
        # Some cuffs hang up as soon as they have paired. Their clock is then set at their first reading.
        with suppress(BleakError, TimeoutError):
            async with BleakClient(device, timeout=10) as client:
                if await set_cuff_clock(client, Clock()):
                    dialogue.say("Its clock is set.")
    except BleakError as error:
        raise agent.bad_input or error from None
    finally:
        with suppress(BleakError):
            await bluez.call(bus, path, f"{bluez.DEVICE}.Disconnect")
    after = (await bluez.list_objects(bus, bluez.DEVICE)).get(path, {})
    if not _is_bonded(after):
        raise Refusal(f"{device.address} paired, but no keys were kept; clear its list of paired devices, and retry")
    dialogue.say(f"{after['Address']} is paired, and its keys are kept.")


def _is_bonded(device: bluez.Properties) -> bool:
    """An older BlueZ has no `Bonded`. There, a device that is still `Paired` after its connection has a bond."""
    return bool(device.get("Bonded", device.get("Paired")))


class _Agent:
    """Answers BlueZ's questions about one device, and turns every other device away."""

    def __init__(self, bus: MessageBus, device_path: str, dialogue: Dialogue, passkey: int | None) -> None:
        self._bus, self._device_path, self._dialogue, self._passkey = bus, device_path, dialogue, passkey
        self._answering: asyncio.Task[None] | None = None
        self.used_passkey = False
        self.bad_input: InputError | None = None
        bus.add_message_handler(self._take)

    def _take(self, message: Message) -> bool:
        if is_ours := message.message_type == MessageType.METHOD_CALL and message.path == _AGENT_PATH:
            self._answering = asyncio.create_task(self._answer(message))
        return is_ours

    async def _answer(self, question: Message) -> None:
        reply = Message.new_error(question, "org.bluez.Error.Rejected", "Rejected")
        try:
            if (body := await self._decide(question)) is not None:
                reply = Message.new_method_return(question, "u" if body else "", body)
        except InputError as error:
            self.bad_input = error
        await self._bus.send(reply)

    async def _decide(self, question: Message) -> list[Any] | None:
        """The body of the answer, or `None` to refuse."""
        if question.body and question.body[0] != self._device_path:
            return None
        self.used_passkey |= question.member in ("RequestPasskey", "RequestConfirmation")
        match question.member, question.body[1:]:
            case "RequestPasskey", []:
                if self._passkey is None:
                    return [parse_passkey(await self._dialogue.ask("The passkey on its screen or its label: "))]
                return [self._passkey]
            case "RequestConfirmation", [shown]:
                if self._passkey is None:
                    said = await self._dialogue.ask(f"Does it show {shown:06d}? [y/n] ")
                    return [] if said.strip().lower() in ("y", "yes") else None
                return [] if shown == self._passkey else None
            case "DisplayPasskey", [shown, _]:
                self._dialogue.say(f"Enter {shown:06d} on the device.")
                return []
            case "RequestAuthorization" | "Cancel" | "Release", _:
                return []
        return None
