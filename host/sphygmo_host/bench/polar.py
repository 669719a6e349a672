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
from sphygmo_host.bench.bluez import MAX_VALUE_BYTES, Bluez, BluezError, Peripheral, stand_in_bluez

_STILL_NOISE_MG = 2
"""This gives a still wearer's frames the 2.4 s that a real band's span."""
_FIRST_NS = 8 * 10**17
_LIGHT_COUNTS, _AMBIENT_COUNTS = 300_000, -9000
_SETTINGS = {
    Measurement.ECG: bytes.fromhex("00 01 82 00 01 01 0E 00"),
    Measurement.PPG: bytes.fromhex("00 01 37 00 01 01 16 00 04 01 04"),
    Measurement.ACC: bytes.fromhex("00 01 34 00 01 01 10 00 02 01 08 00 04 01 03"),
}
"""All that a band offers outside its SDK mode, written out apart from the code that asks for it."""
_OLD_PPG_SETTINGS = bytes.fromhex("00 01 87 00 01 01 16 00 04 01 04")
_INVALID_COMMAND, _INVALID_MEASUREMENT, _INVALID_PARAMETER = 1, 2, 5
_ROOM_BYTES = MAX_VALUE_BYTES - pmd.HEADER.size
_FORMATS = {Measurement.ECG: (0, 3), Measurement.PPG: (pmd.COMPRESSED, 3), Measurement.ACC: (pmd.COMPRESSED | 1, 2)}
"""Each measurement's type of frame, and the bytes of one whole value."""


def pack_fields(values: Integers, width_bits: int) -> bytes:
    bits = (values.reshape(-1, 1) >> np.arange(width_bits)) & 1
    return np.packbits(bits.astype(np.uint8), bitorder="little").tobytes()


def compress(samples: Integers, size_bytes: int, block_samples: int = 255) -> bytes:
    steps, content = np.diff(samples, axis=0), pack_fields(samples[0], 8 * size_bytes)
    for start in range(0, len(steps), block_samples):
        block = steps[start : start + block_samples]
        width_bits = int(_widths_bits(block)[-1])
        content += bytes((width_bits, len(block))) + pack_fields(block, width_bits)
    return content


def _widths_bits(steps: Integers) -> Integers:
    """For each row, the bits that hold every signed step up to that row."""
    return np.asarray(np.frexp(np.maximum.accumulate(np.maximum(steps, ~steps).max(axis=1)))[1] + 1, np.int64)


class _Packer:
    """One stream's samples, which wait until they fill a packet. The quieter the signal, the longer that takes."""

    def __init__(self, measurement: Measurement) -> None:
        self._measurement, self._rate_hz = measurement, pmd.RATES_HZ[measurement]
        self._frame_type, self._size_bytes = _FORMATS[measurement]
        self._waiting: Integers = np.zeros((0, 0), np.int64)
        self._first_sample, self.zero_ns = 0, _FIRST_NS

    def add(self, start_ms: int, samples: Integers) -> list[bytes]:
        """The frames that are now full. Samples that were waiting before a gap are lost with it."""
        first_sample = -(-start_ms * self._rate_hz // 1000)
        if len(self._waiting) and first_sample == self._first_sample + len(self._waiting):
            self._waiting = np.concatenate((self._waiting, samples))
        else:
            self._waiting, self._first_sample = samples, first_sample
        frames = []
        while (count := self._fitting()) < len(self._waiting):
            frames.append(self._frame(count))
        return frames

    def flush(self) -> list[bytes]:
        return [self._frame(len(self._waiting))] if len(self._waiting) else []

    def _fitting(self) -> int:
        """How many of the waiting samples fit in one packet."""
        channels = self._waiting.shape[1]
        if not self._frame_type & pmd.COMPRESSED:
            return int(_ROOM_BYTES // (channels * self._size_bytes))
        widths_bits = _widths_bits(np.diff(self._waiting[:256], axis=0))
        needed_bits = widths_bits * channels * np.arange(1, len(widths_bits) + 1)
        return 1 + int(np.count_nonzero(needed_bits <= 8 * (_ROOM_BYTES - channels * self._size_bytes - 2)))

    def _frame(self, count: int) -> bytes:
        samples, self._waiting = self._waiting[:count], self._waiting[count:]
        self._first_sample += count
        last_ns = self.zero_ns + (self._first_sample - 1) * 10**9 // self._rate_hz
        packed = self._frame_type & pmd.COMPRESSED
        content = compress(samples, self._size_bytes) if packed else pack_fields(samples, 8 * self._size_bytes)
        return pmd.HEADER.pack(self._measurement, last_ns, self._frame_type) + content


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
        self._packers = {measurement: _Packer(measurement) for measurement in Measurement}
        self._rng = np.random.default_rng(0)

    def encode(self, start_ms: int, counts: Mapping[Signal, Samples]) -> bytes:
        return _wrap(self.frames(start_ms, counts))

    def frames(self, start_ms: int, counts: Mapping[Signal, Samples]) -> list[bytes]:
        """The frames that these samples fill, which may be none."""
        # A band does not say when it is off the skin, so such samples are a flat line.
        known = {signal: np.where(block > LEAD_OFF, block, 0).astype(np.int64) for signal, block in counts.items()}
        if self._is_ecg:
            return self._packers[Measurement.ECG].add(start_ms, known[Signal.ECG].reshape(-1, 1))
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
            shape = (count - axis.samples_before(start_ms), 3)
            acc_mg = self._rng.normal((0, 0, ACC_COUNTS_PER_G), _STILL_NOISE_MG, shape)
        acc = np.array(np.rint(acc_mg).clip(-8 * ACC_COUNTS_PER_G, 8 * ACC_COUNTS_PER_G), np.int64)
        return self._packers[Measurement.PPG].add(start_ms, light) + self._packers[Measurement.ACC].add(start_ms, acc)

    def restart(self, t_ms: int) -> bytes:
        """The band's clock starts again from the year 2000."""
        for packer in self._packers.values():
            packer.zero_ns = -t_ms * 10**6
        return b""

    def last_frames(self) -> list[bytes]:
        """A record has an end, as a wearer has not. What still waits then goes in frames that are not full."""
        return [frame for packer in self._packers.values() for frame in packer.flush()]

    def end(self) -> bytes:
        return _wrap(self.last_frames())


def _wrap(frames: Sequence[bytes]) -> bytes:
    return b"".join(Frame(0, frame).encode() for frame in frames)


class StandInBand(Peripheral):
    """A Verity Sense or, without a PPG, an H10. It streams only what it has been asked for, with the settings that it
    offers. The H10 takes commands only over a bond, and goes on measuring until it is told to stop.

    With `old_firmware`, the Verity Sense offers its PPG at 135 Hz, and still samples it at 55 Hz.
    """

    def __init__(self, has_ppg: bool = True, address: str = "A0:9E:1A:00:00:01", old_firmware: bool = False) -> None:
        characteristics = {pmd.CONTROL_UUID: ["read", "write", "indicate"], pmd.DATA_UUID: ["notify"]}
        super().__init__(address, f"Polar {'Sense' if has_ppg else 'H10'} 00000001", pmd.SERVICE_UUID, characteristics)
        self._is_h10 = self.bonded = not has_ppg
        self._settings = _SETTINGS | ({Measurement.PPG: _OLD_PPG_SETTINGS} if old_firmware else {})
        self.measurements = {Measurement.PPG, Measurement.ACC} if has_ppg else {Measurement.ECG}
        self.streaming: set[int] = set()
        self.refusal: Outcome | None = None
        """Its answer to every start, as when it is in its charger."""
        self.acc_factor: float | None = None
        """The scale that it states when its accelerometer starts, if any."""

    def on_write(self, bluez: Bluez, uuid: str, value: bytes) -> None:
        if self._is_h10:
            self.insist_on_bond()
        if pmd.CONTROL_UUID not in self.subscriptions:
            raise BluezError("Failed", "Operation failed with ATT error: 0xfd")
        answer = bytes((pmd.ANSWER, *value[:2], status := self._obey(value), 0))
        if status == Outcome.SUCCESS and value[0] == pmd.GET_SETTINGS:
            answer += self._settings[Measurement(value[1])]
        elif status == Outcome.SUCCESS and tuple(value[:2]) == (pmd.START, Measurement.ACC) and self.acc_factor:
            answer += b"\x05\x01" + struct.pack("<f", self.acc_factor)
        bluez.call(bluez.notify, self, uuid, answer)

    def _obey(self, command: bytes) -> int:
        if command[0] not in (pmd.GET_SETTINGS, pmd.START, pmd.STOP):
            return _INVALID_COMMAND
        if command[1] not in self.measurements:
            return _INVALID_MEASUREMENT
        if command[0] == pmd.GET_SETTINGS:
            return Outcome.SUCCESS
        if command[0] == pmd.START and (self.refusal or command[2:] != self._settings[Measurement(command[1])]):
            return self.refusal or _INVALID_PARAMETER
        if (command[1] in self.streaming) == (command[0] == pmd.START):
            return Outcome.ALREADY_IN_STATE
        self.streaming ^= {command[1]}
        return Outcome.SUCCESS

    def put_in_charger(self, bluez: Bluez) -> None:
        """It stays connected, and says which streams it has stopped."""
        stopped, self.streaming, self.refusal = self.streaming, set(), Outcome.IN_CHARGER
        bluez.notify(self, pmd.CONTROL_UUID, bytes((pmd.STOPPED, *stopped)))

    @property
    def is_heard(self) -> bool:
        return self.streaming == self.measurements and pmd.DATA_UUID in self.subscriptions

    def on_disconnect(self) -> None:
        if not self._is_h10:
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
        if self._band.is_heard:
            # A real band takes a moment to fill its first frame.
            loop.call_later(self._SETTLE_S, loop.add_reader, self._bands, self._transmit)
        else:
            loop.call_later(self._POLL_S, self._wait_for_start)

    def _transmit(self) -> None:
        if not self._band.is_heard:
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
