"""A Polar band's frames as unbroken channels. Each frame is placed by its own time stamp, so a lost one is a gap."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median_low

import numpy as np

from sphygmo_edge.channels import ACC_SIGNALS, Channel, Signal, to_counts
from sphygmo_edge.sensors.bluetooth.polar_frames import RATES_HZ, DataFrame, Measurement
from sphygmo_edge.sensors.stream import MAX_GAP_MS, Blocks, LinkHealth, Timeline
from sphygmo_edge.signals.channel_detection import choose_ppg

SIGNALS = {Measurement.ECG: (Signal.ECG,), Measurement.PPG: (Signal.PPG,), Measurement.ACC: ACC_SIGNALS}
_NS_PER_S = 10**9
_FIRST_LOOK_S, _NEXT_LOOK_S, _HELD_S = 12, 4, 30
_LEAST_QUALITY = 0.5
_PPG_PRIORS = (0.05, 0.0, 0.0)
"""The first of the three PPGs wins a close call, so that the choice is the same from one start to the next."""
_RATE_TOLERANCE = 0.05
_SLACK_SAMPLES = 2
"""A frame that is this near its expected place follows straight on. The stamps have some jitter."""
_LATE_S, _EARLY_S = 10, 120
"""How far the band's clock may fall behind ours, or run ahead of it, before we take it to have been set or reset."""


class PolarTimeline(Timeline):
    """The first seconds are held back, to measure the band's true rates and to choose its PPG and which way is up."""

    has_checksum = True
    max_lag_ms = 6000
    """A band sends only full packets. A still wearer's acceleration packs so well that one can take 5 s to fill."""

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        super().__init__()
        self._measurements = measurements
        self._held: list[DataFrame] = []
        self._look_at_s: float = _FIRST_LOOK_S
        self._ppg_column = self._origin_ns = self._restarts = 0
        self._newest_ns: int | None = None
        self._heard_at_s = self._uncounted_s = 0.0
        self.bad_frames = 0
        self.waits_for_pulse = False

    @property
    def health(self) -> LinkHealth:
        return replace(
            super().health, bad_frames=self.bad_frames, restarts=self._restarts, uncounted_s=self._uncounted_s
        )

    def take(self, frame: DataFrame, now_s: float) -> Blocks:
        """The samples that this frame completes. `now_s` is when it arrived, on a steady clock."""
        if frame.measurement not in self._measurements:
            return
        self._follow_clock(frame.last_ns, now_s)
        if self.channels is not None:
            yield from self._place(frame)
            return
        self._held = [one for one in (*self._held, frame) if one.last_ns >= frame.last_ns - _HELD_S * _NS_PER_S]
        self._look_at_s -= len(frame.samples) / RATES_HZ[frame.measurement] / len(self._measurements)
        if self._look_at_s <= 0:
            self._look_at_s = _NEXT_LOOK_S
            if self._try_to_begin():
                held, self._held = self._held, []
                for one in held:
                    yield from self._place(one)

    def _follow_clock(self, stamp_ns: int, now_s: float) -> None:
        """Where the band's clock has jumped, ours tells how long the gap really was."""
        if self._newest_ns is not None:
            stamped_s, silence_s = (stamp_ns - self._newest_ns) / _NS_PER_S, now_s - self._heard_at_s
            jumped = not -_LATE_S <= stamped_s - silence_s <= _EARLY_S
            gap_s = silence_s if jumped else stamped_s
            filled_s = min(gap_s, MAX_GAP_MS / 1000)
            if filled_s != stamped_s:
                self._origin_ns += round((stamped_s - filled_s) * _NS_PER_S)
                self._newest_ns, self._held = stamp_ns, []
                self._restarts += jumped
                self._uncounted_s += gap_s - filled_s if self.channels else 0
        self._newest_ns, self._heard_at_s = max(self._newest_ns or 0, stamp_ns), now_s

    def _try_to_begin(self) -> bool:
        frames = {one: [frame for frame in self._held if frame.measurement == one] for one in self._measurements}
        rates_hz = {one: _true_rate_hz(frames[one], RATES_HZ[one]) for one in self._measurements}
        main = self._measurements[0]
        if not frames[main]:
            return False
        first = frames[main][0]
        self._origin_ns = first.last_ns - round((len(first.samples) - 1) * _NS_PER_S / rates_hz[main])
        inverted = False
        if main == Measurement.PPG:
            rows = np.full((int((_HELD_S + 10) * rates_hz[main]), 3), np.nan)
            for frame in frames[main]:
                start = max(self._first_sample(frame, rates_hz[main]), 0)
                part = rows[start : start + len(frame.samples)]
                part[:] = frame.samples[: len(part), :3]
            choice = choose_ppg(list(rows[: start + len(part)].T), rates_hz[main], _PPG_PRIORS)
            self.waits_for_pulse = choice is None or choice.evidence.quality < _LEAST_QUALITY
            if choice is None or self.waits_for_pulse:
                return False
            self._ppg_column, inverted = choice.index, choice.inverted
            self.note = f"using the band's PPG {choice.index + 1} of 3, {'upside down' if inverted else 'upright'}"
        self._begin([Channel(s, rates_hz[one], inverted and s == Signal.PPG) for one in frames for s in SIGNALS[one]])
        return True

    def _first_sample(self, frame: DataFrame, rate_hz: float) -> int:
        return round((frame.last_ns - self._origin_ns) / _NS_PER_S * rate_hz) - len(frame.samples) + 1

    def _place(self, frame: DataFrame) -> Blocks:
        columns = frame.samples.T[self._ppg_column :] if frame.measurement == Measurement.PPG else frame.samples.T
        channels = [channel for channel in self.channels or () if channel.signal in SIGNALS[frame.measurement]]
        for channel, values in zip(channels, columns, strict=False):
            gap = self._first_sample(frame, channel.rate_hz) - self.given[channel.signal]
            if gap > _SLACK_SAMPLES:
                yield from self._lose(channel.signal, gap)
            new = values[-gap:] if gap < -_SLACK_SAMPLES else values
            if len(new):
                yield from self._give(channel.signal, to_counts(new.astype(np.float64)))


def _true_rate_hz(frames: Sequence[DataFrame], nominal_hz: int) -> float:
    """A band samples a little faster or slower than it is asked to. Spans in which a frame was lost are left out."""
    spans = [(len(later.samples), (later.last_ns - earlier.last_ns) / _NS_PER_S) for earlier, later in pairwise(frames)]
    # A lost frame can only make the rate look lower. So one that looks higher is real: the band offered no other.
    rough_hz = max(nominal_hz, median_low([count / span_s for count, span_s in spans if span_s > 0] or [0]))
    whole = [(count, span_s) for count, span_s in spans if abs(span_s * rough_hz - count) < _RATE_TOLERANCE * count]
    return round(sum(count for count, _ in whole) / sum(span_s for _, span_s in whole), 3) if whole else nominal_hz
