"""The first seconds of a byte stream: which sensor is sending it, and at what rate."""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import Sensor
from sphygmo_edge.hardware.frame_layout import FrameLayout
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.sensors.decoders import SNIFFED_BYTES, near_miss, open_stream, speaks
from sphygmo_edge.sensors.framed.stream import FramedStream
from sphygmo_edge.sensors.pace import REPLAY_SPEED, UNEVEN, Speed, measure_speed, too_slow
from sphygmo_edge.sensors.stream import Blocks, Stream

BACKLOG_BYTES = 4000
"""A read of this size has probably not emptied the port, so it does not show how much has arrived."""
_HELD_BYTES, _PATIENCE_BYTES = 2**18, 2000
_PATIENCE_S = 3
_MEASURED_S, _LONGEST_MEASURED_S = 4, 8
_SLOWEST_BELIEVED = 0.75


class Recogniser(Stream):
    """Stands in for a sensor's decoder, and holds its bytes until it is clear how to decode them.

    Then `found` is the decoder, and `held` is what to feed it first. `wanted` is the sensor that the user named, if
    any. The `known` ones are tried in its absence, and to say what a stream looks like that is not the wanted one's.
    """

    def __init__(self, wanted: Sensor | None, known: Sequence[Sensor], hints: Hints | None = None) -> None:
        super().__init__()
        self._wanted, self._known, self._hints = wanted, known, hints
        self.takes_commands = wanted is None or wanted.traits.has_cuff
        self.measures_rate = False
        self.sensor: Sensor | None = None
        self.looks_like: Sensor | None = None
        self._near_miss = ""
        self.found: Stream | None = None
        self.held: deque[tuple[float, bytes]] = deque()
        self._held_bytes = 0
        self._tried_at_s = float("-inf")
        self._tried_bytes = 0
        self._counter: FramedStream | None = None
        self._arrivals: deque[tuple[float, dict[FrameLayout, float]]] = deque()

    @property
    def is_garbled(self) -> bool:
        """Whether the bytes so far look as they do at a wrong baud rate: neither a known stream nor text."""
        if self.sensor or self.looks_like or self._near_miss:
            return False
        if self._held_bytes < 64 or self.held[-1][0] - self.held[0][0] < 1.5 or _is_text(data := self._newest()):
            return False
        self._complain(data)
        return not self._near_miss

    def try_again(self) -> None:
        """Drop the bytes so far, after a silence or a change of the baud rate."""
        self.held.clear()
        self._arrivals.clear()
        self._held_bytes = self._tried_bytes = 0
        self._near_miss = ""

    def resume(self, silence_ms: int) -> Blocks:
        self.try_again()
        yield from ()

    def feed(self, data: bytes, now_s: float = 0.0) -> Blocks:
        self.held.append((now_s, data))
        self._held_bytes += len(data)
        self._tried_bytes += len(data)
        while self._held_bytes > _HELD_BYTES or now_s - self.held[0][0] > _LONGEST_MEASURED_S + 1:
            self._held_bytes -= len(self.held.popleft()[1])
        if self._counter is not None:
            self._count(self._counter, data, now_s)
        # At first every byte is tried, so that a hub is answered at once. Later that would only cost time.
        if self._held_bytes < _PATIENCE_BYTES or now_s - self._tried_at_s >= 0.25 or self._tried_bytes >= 1000:
            self._tried_at_s, self._tried_bytes = now_s, 0
            self._decide(self._held_bytes >= _PATIENCE_BYTES or now_s - self.held[0][0] >= _PATIENCE_S)
        yield from ()

    def finish(self) -> Blocks:
        """No more bytes will come, so decide on those that did."""
        self._decide(out_of_patience=True)
        yield from ()

    def _newest(self) -> bytes:
        return b"".join(data for _, data in self.held)[-SNIFFED_BYTES:]

    def _decide(self, out_of_patience: bool) -> None:
        if self.sensor is None:
            data = self._newest()
            self.sensor = next((s for s in ([self._wanted] if self._wanted else self._known) if speaks(s, data)), None)
            if self.sensor is None and out_of_patience:
                self._complain(data)
                if self._wanted and not self._wanted.traits.states_rate and not self.looks_like and _is_text(data):
                    self.sensor = self._wanted  # its decoder knows more kinds of lines than `speaks` does
            if self.sensor is None:
                return
            if self.sensor.traits.states_rate and self._hints and (self._hints.rate_hz or self._hints.columns):
                flag = "--rate" if self._hints.rate_hz else "--columns"
                raise InputError(f"{flag} does not apply: sensor {self.sensor.name} describes its own signals")
            self.problem = ""
            if self.sensor.frames and self.measures_rate:
                self.note = f"measuring the rate of the {self.sensor.name}"
                self._counter = FramedStream(self.sensor)
                for at_s, data in self.held:
                    self._count(self._counter, data, at_s)
        if self._counter is None:
            self.found = open_stream(self.sensor, self._hints)
        elif (frames := self._measured_frames(self._counter)) is not None:
            self.found = FramedStream(replace(self.sensor, frames=tuple(frames)))

    def explain(self, data: bytes) -> str:
        """Why these bytes are not the wanted sensor's, or "" if they do not tell."""
        self.looks_like = next((sensor for sensor in self._known if speaks(sensor, data)), None)
        if self._wanted is None:
            return ""
        if (other := self.looks_like) is not None:
            return f"the stream looks like sensor {other.name}, not {self._wanted.name}; give --sensor {other.name}"
        # The search for a checksum that fits is slow, so its answer is kept.
        self._near_miss = self._near_miss or near_miss(self._wanted, data)
        return self._near_miss

    def _complain(self, data: bytes) -> None:
        sensor = "any known sensor" if self._wanted is None else f"sensor {self._wanted.name}"
        unknown = f"bytes arrive, but not as {sensor} sends them; try `sphygmo doctor`"
        self.problem = self.explain(data) or (unknown if data else "no bytes arrived")

    def _count(self, counter: FramedStream, data: bytes, now_s: float) -> None:
        deque(counter.feed(data, now_s), maxlen=0)
        if counter.channels is not None and (len(data) < BACKLOG_BYTES or not self._arrivals):
            self._arrivals.append((now_s, counter.signal_s_by_layout()))
        while self._arrivals and now_s - self._arrivals[0][0] > _LONGEST_MEASURED_S:
            self._arrivals.popleft()

    def _measured_frames(self, counter: FramedStream) -> list[FrameLayout] | None:
        """The firmware's frames, at their true rates. `None` until those are clear."""
        if not self._arrivals:
            return None
        (start_s, first), newest = self._arrivals[0], counter.signal_s_by_layout()
        span_s = self.held[-1][0] - start_s
        if max(newest[layout] - first[layout] for layout in newest) > REPLAY_SPEED * span_s + 3:
            return list(newest)
        if span_s < _MEASURED_S:
            return None
        speeds = {layout: measure_speed([(at_s, s[layout]) for at_s, s in self._arrivals]) for layout in newest}
        # A kind of frame that never comes, from a chip that is switched off, has no rate to measure.
        ratios = {layout: _clear_ratio(speed) for layout, speed in speeds.items() if speed and speed.ratio > 0}
        fastest = max((speed.ratio for speed in speeds.values() if speed), default=None)
        if fastest is None:
            return None
        if fastest > REPLAY_SPEED:
            return list(newest)
        if fastest < _SLOWEST_BELIEVED:
            self.problem = too_slow(fastest)
        elif None in ratios.values():
            if span_s > _LONGEST_MEASURED_S - 2:
                self.problem = UNEVEN
        else:
            try:
                return [_scaled(layout, ratios.get(layout) or 1) for layout in newest]
            except InputError as error:
                self.problem = str(error)
        return None


def _is_text(data: bytes) -> bool:
    return len(re.findall(rb"[ -~\r\n\t]", data)) > 0.9 * len(data)


def _clear_ratio(speed: Speed) -> float | None:
    """A speed close to the sensor file's, or to twice that, is exactly so. Any other is believed only if steady."""
    if round(speed.ratio) and abs(speed.ratio / round(speed.ratio) - 1) <= (0.01 if speed.steady else 0.03):
        return round(speed.ratio)
    return round(speed.ratio, 3) if speed.steady else None


def _scaled(layout: FrameLayout, ratio: float) -> FrameLayout:
    return replace(layout, fields=tuple(replace(field, rate_hz=field.rate_hz * ratio) for field in layout.fields))
