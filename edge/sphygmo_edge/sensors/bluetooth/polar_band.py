"""A Polar band as a source of samples: the Verity Sense's PPG and accelerometer, or the H10's ECG."""

import asyncio
from collections.abc import Sequence

from bleak import BleakClient

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.bluetooth import polar_frames as pmd
from sphygmo_edge.sensors.bluetooth.polar_frames import Answer, Measurement, Outcome
from sphygmo_edge.sensors.bluetooth.polar_timeline import SIGNALS, PolarTimeline
from sphygmo_edge.sensors.bluetooth.radio import Connection, is_set_within, steady_s
from sphygmo_edge.sensors.hub.messages import Command
from sphygmo_edge.sensors.mailbox import Mailbox
from sphygmo_edge.sensors.stream import Blocks

_ANSWER_S, _SILENCE_S = 10, 10
_UNSEEN = "the band is not found: switch it on, and close any app on a phone or a watch that holds it"
_NO_PULSE = "no clear pulse yet: wear the band snugly, and keep still for 15 s"
_HELD = "the band is held by another device: close the app on your phone or watch"
_REFUSALS: dict[int, str] = {
    Outcome.IN_CHARGER: "the band is in its charger: take it out, and put it on",
    Outcome.ALREADY_IN_STATE: _HELD,
    Outcome.INVALID_STATE: f"{_HELD}, and put the band in its heart-rate mode",
    Outcome.INVALID_MTU: "the Bluetooth adapter's packets are too small for the band; it needs Bluetooth 4.2 or later",
}


class PolarBand:
    """The connection's thread sends frames and problems to the live loop, which decodes them."""

    def __init__(self, address: str, signals: Sequence[Signal]) -> None:
        self._measurements = [one for one in Measurement if set(SIGNALS[one]) & set(signals)]
        if len({Measurement.ECG, Measurement.PPG} & set(self._measurements)) != 1:
            raise InputError("the signals of a Polar band must include either ppg or ecg")
        self.device, self.stream = address, PolarTimeline(self._measurements)
        self._acc_factor, self._problem = 1.0, ""
        self._mailbox: Mailbox[tuple[bytes, float] | str] = Mailbox()
        try:
            self._connection = Connection(address, pmd.SERVICE_UUID, self._listen, self._mailbox.put, _UNSEEN)
        except InputError:
            self._mailbox.close()
            raise

    def descriptors(self) -> list[int]:
        return [self._mailbox.fileno()]

    def poll(self) -> Blocks:
        for item in self._mailbox.take():
            if isinstance(item, str):
                self._problem = item
                continue
            try:
                frame, self._problem = pmd.decode_frame(item[0], self._acc_factor), ""
            except InputError as error:
                self.stream.bad_frames += 1
                self._problem = str(error)
            else:
                yield from self.stream.take(frame, item[1])
        self.stream.problem = self._problem or (_NO_PULSE if self.stream.waits_for_pulse else "")

    def send(self, command: Command) -> None:
        """A band has no cuff."""

    def restart(self) -> None:
        self.stream = PolarTimeline(self._measurements)

    def close(self) -> None:
        self._connection.close()
        self._mailbox.close()

    async def _listen(self, client: BleakClient, dropped: asyncio.Event) -> None:
        answers: asyncio.Queue[bytes] = asyncio.Queue()
        started: set[int] = set()
        heard = asyncio.Event()

        def take_frame(_: object, data: bytearray) -> None:
            # Until the answer to its start has come, we do not know a stream's scale.
            if data and data[0] in started:
                heard.set()
                self._mailbox.put((bytes(data), steady_s()))

        async def ask(command: bytes) -> Answer:
            await client.write_gatt_char(pmd.CONTROL_UUID, command, response=True)
            async with asyncio.timeout(_ANSWER_S):
                while True:
                    answer = pmd.decode_answer(await answers.get())
                    if answer is not None and bytes((answer.command, answer.measurement)) == command[:2]:
                        return answer

        await client.start_notify(pmd.CONTROL_UUID, lambda _, data: answers.put_nowait(bytes(data)))
        await client.start_notify(pmd.DATA_UUID, take_frame)
        for measurement in self._measurements:
            answer = await ask(pmd.start_command(measurement))
            if answer.status == Outcome.ALREADY_IN_STATE:  # An earlier run of ours may have left it streaming.
                await ask(pmd.stop_command(measurement))
                answer = await ask(pmd.start_command(measurement))
            if answer.status != Outcome.SUCCESS:
                unknown = f"the band refuses its {measurement.name} with status {answer.status}; is --sensor right?"
                raise InputError(_REFUSALS.get(answer.status, unknown))
            if measurement == Measurement.ACC:
                self._acc_factor = answer.factor
            started.add(measurement)
        # A band that goes into its charger stays connected, but falls silent. Starting again then tells us why.
        while not await is_set_within(dropped, _SILENCE_S) and heard.is_set():
            heard.clear()
        self._mailbox.put("the band has dropped out; connecting again")
