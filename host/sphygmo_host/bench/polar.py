"""The bench as a Polar band: its frames, and a band that sends them through the stand-in for BlueZ."""

import socket
import struct
from collections.abc import Mapping, Sequence
from contextlib import ExitStack

import numpy as np

from sphygmo_edge.channels import ACC_COUNTS_PER_G, ACC_SIGNALS, LEAD_OFF, Channel, Samples, Signal
from sphygmo_edge.sensors.bluetooth import polar_frames as pmd
from sphygmo_edge.sensors.bluetooth.polar_frames import Integers, Measurement, Outcome
from sphygmo_edge.sensors.hub.frames import Frame, FrameFinder
from sphygmo_host.bench.bluez import Bluez, BluezError, Peripheral, stand_in_bluez

ACC_FACTOR = 2.0**-12
"""The accelerometer's step in g, at 16 bits over ±8 g."""
_FIRST_NS = 8 * 10**17
_LIGHT_COUNTS, _AMBIENT_COUNTS = 300_000, -9000
_STARTS = {
    Measurement.ECG: bytes.fromhex("02 00 00 01 82 00 01 01 0E 00"),
    Measurement.PPG: bytes.fromhex("02 01 00 01 37 00 01 01 16 00 04 01 04"),
    Measurement.ACC: bytes.fromhex("02 02 00 01 34 00 01 01 10 00 02 01 08 00 04 01 03"),
}
"""The only start commands that a band takes outside its SDK mode, written out apart from the code that sends them."""
_INVALID_COMMAND, _INVALID_MEASUREMENT, _INVALID_PARAMETER = 1, 2, 5


def pack_fields(values: Integers, width_bits: int) -> bytes:
    bits = (values.reshape(-1, 1) >> np.arange(width_bits)) & 1
    return np.packbits(bits.astype(np.uint8), bitorder="little").tobytes()


def compress(samples: Integers, size_bytes: int, block_samples: int = 8) -> bytes:
    steps, content = np.diff(samples, axis=0), pack_fields(samples[0], 8 * size_bytes)
    for start in range(0, len(steps), block_samples):
        block = steps[start : start + block_samples]
        width_bits = int(np.abs(block).max()).bit_length() + 1
        content += bytes((width_bits, len(block))) + pack_fields(block, width_bits)
    return content


class PolarEncoder:
    """A record that has no accelerometer is played as one that lies still.

    Each frame is wrapped with a checksum on its way to the band. So a fault that damages bytes loses whole frames, as
    it would on the air.
    """

    def __init__(self, signals: Sequence[Signal], recorded: Sequence[Channel]) -> None:
        self._is_ecg = Signal.ECG in signals
        moving = [Channel(c.signal, pmd.RATES_HZ[Measurement.ACC]) for c in recorded if c.signal in ACC_SIGNALS]
        self.channels: Sequence[Channel] = (
            [Channel(Signal.ECG, pmd.RATES_HZ[Measurement.ECG])]
            if self._is_ecg
            else [Channel(Signal.PPG, pmd.RATES_HZ[Measurement.PPG], inverted=True), *moving]
        )
        self._zero_ns, self._rng = _FIRST_NS, np.random.default_rng(0)

    def encode(self, start_ms: int, counts: Mapping[Signal, Samples]) -> bytes:
        return b"".join(Frame(0, frame).encode() for frame in self.frames(start_ms, counts))

    def frames(self, start_ms: int, counts: Mapping[Signal, Samples]) -> list[bytes]:
        # A band does not say when it is off the skin, so such samples are a flat line.
        known = {signal: np.where(block > LEAD_OFF, block, 0).astype(np.int64) for signal, block in counts.items()}
        if self._is_ecg:
            return [self._frame(Measurement.ECG, start_ms, len(ecg := known[Signal.ECG]), 0, pack_fields(ecg, 24))]
        # The second PPG is the record's. The other two are weaker and noisier, as a real band's differ.
        ppg = known[Signal.PPG]
        weak = [ppg // 20 + self._rng.integers(-300, 300, len(ppg)) for _ in range(2)]
        light = np.column_stack((weak[0], ppg, weak[1], 0 * ppg)).astype(np.int64)
        light += [_LIGHT_COUNTS] * 3 + [_AMBIENT_COUNTS]
        if Signal.ACC_X in known:
            acc_mg = np.column_stack([known[axis] for axis in ACC_SIGNALS]).astype(np.float64)
        else:
            axis = Channel(Signal.ACC_X, pmd.RATES_HZ[Measurement.ACC])
            count = axis.samples_before(start_ms + round(1000 * len(ppg) / self.channels[0].rate_hz))
            acc_mg = self._rng.normal((0, 0, ACC_COUNTS_PER_G), 3, (count - axis.samples_before(start_ms), 3))
        steps = np.array(np.rint(acc_mg / ACC_COUNTS_PER_G / ACC_FACTOR).clip(-(2**15), 2**15 - 1), np.int64)
        return [
            self._frame(Measurement.PPG, start_ms, len(light), pmd.COMPRESSED, compress(light, 3)),
            self._frame(Measurement.ACC, start_ms, len(steps), pmd.COMPRESSED, compress(steps, 2)),
        ]

    def _frame(self, measurement: Measurement, start_ms: int, count: int, frame_type: int, content: bytes) -> bytes:
        rate_hz = pmd.RATES_HZ[measurement]
        last_sample = -(-start_ms * rate_hz // 1000) + count - 1
        return pmd.HEADER.pack(measurement, self._zero_ns + last_sample * 10**9 // rate_hz, frame_type) + content

    def restart(self, t_ms: int) -> bytes:
        """The band's clock starts again from the year 2000."""
        self._zero_ns = -t_ms * 10**6
        return b""

    def end(self) -> bytes:
        return b""


class StandInBand(Peripheral):
    """Streams only what it has been asked for, in the one way that it can be asked."""

    def __init__(self, has_ppg: bool = True, address: str = "A0:9E:1A:00:00:01") -> None:
        characteristics = {pmd.CONTROL_UUID: ["read", "write", "indicate"], pmd.DATA_UUID: ["notify"]}
        super().__init__(address, f"Polar {'Sense' if has_ppg else 'H10'} 00000001", pmd.SERVICE_UUID, characteristics)
        self.measurements = {Measurement.PPG, Measurement.ACC} if has_ppg else {Measurement.ECG}
        self.streaming: set[int] = set()
        self.refusal: Outcome | None = None
        """Its answer to every start, as when it is in its charger."""

    def on_write(self, bluez: Bluez, uuid: str, value: bytes) -> None:
        if pmd.CONTROL_UUID not in self.subscriptions:
            raise BluezError("Failed", "Operation failed with ATT error: 0xfd")
        answer = bytes((pmd.ANSWER, *value[:2], status := self._obey(value), 0))
        if status == Outcome.SUCCESS and value == _STARTS[Measurement.ACC]:
            answer += b"\x05\x01" + struct.pack("<f", ACC_FACTOR)
        bluez.call(bluez.notify, self, uuid, answer)

    def _obey(self, command: bytes) -> int:
        if command[0] not in (pmd.START, pmd.STOP):
            return _INVALID_COMMAND
        if command[1] not in self.measurements:
            return _INVALID_MEASUREMENT
        if command[0] == pmd.START and (self.refusal or command != _STARTS[Measurement(command[1])]):
            return self.refusal or _INVALID_PARAMETER
        if (command[1] in self.streaming) == (command[0] == pmd.START):
            return Outcome.ALREADY_IN_STATE
        self.streaming ^= {command[1]}
        return Outcome.SUCCESS

    def on_disconnect(self) -> None:
        self.streaming.clear()


class BandWire:
    """The bench's wire to a stand-in band. What is written waits until the band streams, and then goes on the air."""

    _POLL_S, _SETTLE_S, _MAX_WAITING = 0.02, 0.3, 32

    def __init__(self, has_ppg: bool) -> None:
        self._band, self._finder, self._stack = StandInBand(has_ppg), FrameFinder(), ExitStack()
        self._ours, self._bands = map(self._stack.enter_context, socket.socketpair())
        self._ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        for end in (self._ours, self._bands):
            end.setblocking(False)
        self._bluez = self._stack.enter_context(stand_in_bluez([self._band]))
        self.device, self.environment = self._band.address, self._bluez.environment
        self._bluez.call(self._wait_for_start)

    def _wait_for_start(self) -> None:
        loop = self._bluez.loop
        if self._band.streaming == self._band.measurements:
            # A real band takes a moment to fill its first frame.
            loop.call_later(self._SETTLE_S, loop.add_reader, self._bands, self._transmit)
        else:
            loop.call_later(self._POLL_S, self._wait_for_start)

    def _transmit(self) -> None:
        if self._band.streaming != self._band.measurements:
            self._bluez.loop.remove_reader(self._bands)
            self._wait_for_start()
            return
        if self._bluez.outbox.qsize() > self._MAX_WAITING:
            return
        for frame in self._finder.feed(self._bands.recv(4096)):
            self._bluez.notify(self._band, pmd.DATA_UUID, frame.payload)

    def fileno(self) -> int:
        return self._ours.fileno()

    def unplug(self) -> None:
        """The band goes out of range."""
        self._band.advertising = False
        self._bluez.call(self._bluez.disconnect, self._band)

    def plug_in(self) -> None:
        self._band.advertising = True

    def close(self) -> None:
        self._stack.close()
