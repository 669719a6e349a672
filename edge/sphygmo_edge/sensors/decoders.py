"""The decoder for each way of sending samples as bytes, and the quick test of whether a stream is a sensor's."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware.sensor import Encoding, Sensor
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.sensors.framed.diagnosis import diagnose
from sphygmo_edge.sensors.framed.stream import FramedStream
from sphygmo_edge.sensors.hub.frames import FrameFinder
from sphygmo_edge.sensors.hub.stream import HubStream
from sphygmo_edge.sensors.plotter import PlotterStream
from sphygmo_edge.sensors.stream import Stream

SNIFFED_BYTES = 2**13
"""How much of a stream is enough to recognise it."""
_TEXT_LINES = 30


@dataclass(frozen=True)
class _Decoder:
    open: Callable[[Sensor, Hints], Stream]
    recognises: Callable[[Sensor, bytes], bool]


def _has_frames(sensor: Sensor, data: bytes) -> bool:
    return any(len(counts) for _, counts in FramedStream(sensor).feed(data))


def _has_rows(sensor: Sensor, data: bytes) -> bool:
    """Rows of numbers look alike once the numbers are taken out, and a start-up banner's lines do not."""
    lines = [line for line in re.split(rb"[\r\n]+", data)[:-1] if line][-_TEXT_LINES:]
    shapes = Counter(re.sub(rb"\s+", b"", re.sub(rb"[-+]?\d[\d.]*", b"0", line)) for line in lines)
    rows = [count for shape, count in shapes.most_common(4) if re.fullmatch(rb"!|[ -~]*0[ -~]*", shape) and count > 1]
    return sum(rows) >= 0.8 * _TEXT_LINES


_DECODERS: dict[Encoding | None, _Decoder] = {
    "messages": _Decoder(lambda sensor, hints: HubStream(), lambda sensor, data: bool(FrameFinder().feed(data))),
    "lines": _Decoder(lambda sensor, hints: PlotterStream(hints), _has_rows),
    "frames": _Decoder(lambda sensor, hints: FramedStream(sensor), _has_frames),
}


def open_stream(sensor: Sensor, hints: Hints | None = None) -> Stream:
    """The decoder for a sensor that sends bytes."""
    if not sensor.is_serial:
        raise InputError(f"sensor {sensor.name} is not on a serial port")
    return _DECODERS[sensor.traits.encoding].open(sensor, hints or Hints())


def speaks(sensor: Sensor, data: bytes) -> bool:
    """Whether `data`, a second or so of a stream, can be this sensor's."""
    return _DECODERS[sensor.traits.encoding].recognises(sensor, data)


def near_miss(sensor: Sensor, data: bytes) -> str:
    """For bytes that are not this sensor's: what in its file they contradict, if they come close. Otherwise ""."""
    return diagnose(sensor.framing, sensor.frames, data) if sensor.framing else ""
