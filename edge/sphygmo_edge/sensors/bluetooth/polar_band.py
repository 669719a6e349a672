"""A Polar band as a source of samples: the Verity Sense's PPG and accelerometer, or the H10's ECG."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from bleak import BleakClient
from bleak.exc import BleakError

from sphygmo_edge.channels import Signal
from sphygmo_edge.clock import Clock
from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.bluetooth import polar_frames as pmd
from sphygmo_edge.sensors.bluetooth.polar_frames import Answer, Measurement, Outcome
from sphygmo_edge.sensors.bluetooth.polar_timeline import SIGNALS, PolarTimeline
from sphygmo_edge.sensors.bluetooth.radio import Connection, is_set_within
from sphygmo_edge.sensors.hub.messages import Command
from sphygmo_edge.sensors.mailbox import Mailbox
from sphygmo_edge.sensors.stream import Blocks

_ANSWER_S, _SILENCE_S, _STOP_S = 10, 10, 2
_ONE_STREAM_SILENCE_S = 30
"""An accelerometer's frames are seconds apart, so a few lost ones must not be taken for the end of its stream."""
_NO_PULSE = "no clear pulse yet: wear the band snugly, and keep still for 15 s"
_HELD = "the band is held by another device: close the app on your phone or watch"
_REFUSALS: dict[int, str] = {
    Outcome.IN_CHARGER: "the band is in its charger: take it out, and put it on",
    Outcome.ALREADY_IN_STATE: _HELD,
    Outcome.INVALID_STATE: f"{_HELD}, and put the band in its heart-rate mode",
    Outcome.INVALID_MTU: "the Bluetooth adapter's packets are too small for the band; it needs Bluetooth 4.2 or later",
}


class _Arrival(NamedTuple):
    data: bytes
    factor: float
    at_s: float


class PolarBand:
    """The connection's thread sends frames and problems to the live loop, which decodes them."""

    def __init__(self, address: str, signals: Sequence[Signal]) -> None:
        self._measurements = [one for one in Measurement if set(SIGNALS[one]) & set(signals)]
        if len({Measurement.ECG, Measurement.PPG} & set(self._measurements)) != 1:
            raise InputError("the signals of a Polar band must include either ppg or ecg")
        self.device, self.stream = address, PolarTimeline(self._measurements)
        self._problem = ""
        self._connection = _BandConnection(address, self._measurements, lambda item: self._mailbox.put(item))
        self._mailbox: Mailbox[_Arrival | str] = Mailbox()
        self._connection.start()

    def descriptors(self) -> list[int]:
        return [self._mailbox.fileno()]

    def poll(self) -> Blocks:
        for item in self._mailbox.take():
            if isinstance(item, str):
                self._problem = item
                continue
            try:
                frame, self._problem = pmd.decode_frame(item.data, item.factor), ""
            except InputError as error:
                self.stream.bad_frames += 1
                self._problem = str(error)
            else:
                yield from self.stream.take(frame, item.at_s)
        self.stream.problem = self._problem or (_NO_PULSE if self.stream.waits_for_pulse else "")

    def send(self, command: Command) -> None:
        """A band has no cuff."""

    def restart(self) -> None:
        self.stream = PolarTimeline(self._measurements)

    def close(self) -> None:
        self._connection.close()
        self._mailbox.close()


class _BandConnection(Connection):
    """Starts the band's streams on each connection, and stops them at its end. `put` is given frames and problems."""

    service_uuid = pmd.SERVICE_UUID
    unseen = "the band is not found: switch it on, and close any app on a phone or a watch that holds it"

    def __init__(
        self, address: str, measurements: Sequence[Measurement], put: Callable[[_Arrival | str], None]
    ) -> None:
        super().__init__(address, put)
        self._measurements, self._put, self._clock = measurements, put, Clock()

    async def use(self, client: BleakClient, dropped: asyncio.Event) -> None:
        control = _ControlPoint(client)
        factors: dict[int, float] = {}
        heard_at_s: dict[int, float] = {}
        stopped: set[int] = set()

        def take_message(_: object, data: bytearray) -> None:
            control.answers.put_nowait(bytes(data))
            stopped.update(pmd.stopped_measurements(bytes(data)) & factors.keys())
            if stopped:
                dropped.set()

        def take_frame(_: object, data: bytearray) -> None:
            # Until the answer to its start has come, we do not know a stream's scale.
            if data and data[0] in factors:
                heard_at_s[data[0]] = self._clock.steady_s()
                self._put(_Arrival(bytes(data), factors[data[0]], heard_at_s[data[0]]))

        def is_streaming() -> bool:
            silences_s = [self._clock.steady_s() - at_s for at_s in heard_at_s.values()]
            return min(silences_s) < _SILENCE_S and max(silences_s) < _ONE_STREAM_SILENCE_S

        await client.start_notify(pmd.CONTROL_UUID, take_message)
        await client.start_notify(pmd.DATA_UUID, take_frame)
        try:
            for measurement in self._measurements:
                factors[measurement] = await control.start(measurement)
                heard_at_s[measurement] = self._clock.steady_s()
            # A stream may also end without a word. Starting it again then tells us why.
            while not await is_set_within(dropped, 1) and is_streaming():
                pass
        finally:
            await control.stop_all()
        self._put(f"the band has {'stopped measuring' if stopped else 'dropped out'}; connecting again")


class _ControlPoint:
    """The band's commands, over one connection. What the band says there must be put into `answers`."""

    def __init__(self, client: BleakClient) -> None:
        self._client = client
        self._asked_for: list[Measurement] = []
        self.answers: asyncio.Queue[bytes] = asyncio.Queue()

    async def start(self, measurement: Measurement) -> float:
        """Start a stream, and return the factor that scales its samples."""
        command = pmd.start_command(measurement, (await self._ask(pmd.settings_command(measurement))).offered)
        self._asked_for.append(measurement)
        answer = await self._ask(command)
        if answer.status == Outcome.ALREADY_IN_STATE:  # An earlier connection may have left it streaming.
            await self._ask(pmd.stop_command(measurement))
            answer = await self._ask(command)
        if answer.status != Outcome.SUCCESS:
            unknown = f"the band refuses its {measurement.name} with status {answer.status}; is --sensor right?"
            raise InputError(_REFUSALS.get(answer.status, unknown))
        return answer.factor

    async def stop_all(self) -> None:
        """An H10 that is not told to stop can go on measuring until its battery is empty."""
        with suppress(BleakError, TimeoutError):
            async with asyncio.timeout(_STOP_S):
                for measurement in self._asked_for if self._client.is_connected else ():
                    await self._ask(pmd.stop_command(measurement))

    async def _ask(self, command: bytes) -> Answer:
        await self._client.write_gatt_char(pmd.CONTROL_UUID, command, response=True)
        async with asyncio.timeout(_ANSWER_S):
            while True:
                answer = pmd.decode_answer(await self.answers.get())
                if answer is not None and bytes((answer.command, answer.measurement)) == command[:2]:
                    return answer
