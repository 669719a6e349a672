"""What the bench plays: signals as they are, as another sensor would give them, or with a simulated cuff."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from sphygmo_edge.channels import ACC_SIGNALS, CUFF_COUNTS_PER_MMHG, LEAD_OFF, Channel, Samples, Signal, to_counts
from sphygmo_edge.sensors.hub.messages import ReleaseCuff, StartSweep
from sphygmo_train.models.cuff.arm import Arm, Floats, air_pressure_mmhg

_CUFF = Channel(Signal.CUFF, 100)
_SENSED_SWING, _SENSED_LIMIT = 3000, 2**15 - 1
_BOTTOM_MMHG = 35
_OCCLUDING_MMHG = (60, 120)
"""Between these cuff pressures the pulse in the finger fades to nothing."""


class PlayedSignals(Protocol):
    """Signals to play. Spans must be asked for in order, since a source may not be able to go back."""

    @property
    def channels(self) -> Sequence[Channel]: ...

    @property
    def duration_s(self) -> int: ...

    def between(self, start_ms: int, stop_ms: int) -> dict[Signal, Samples]: ...


class CuffedSource:
    """Adds a cuff on the arm that wears the PPG. `arterial_mmhg` gives the pressure under it at given times."""

    def __init__(
        self, source: PlayedSignals, arterial_mmhg: Callable[[Floats], Floats], arm: Arm | None = None
    ) -> None:
        self._source, self._arterial_mmhg, self._arm = source, arterial_mmhg, arm or Arm()
        self.channels = (*source.channels, _CUFF)
        self.duration_s = source.duration_s
        self._sweep: tuple[float, StartSweep] | None = None
        self._now_s = 0.0
        self._ppg_level: float | None = None

    def obey(self, command: StartSweep | ReleaseCuff) -> None:
        """A release empties the cuff at once."""
        self._sweep = (self._now_s, command) if isinstance(command, StartSweep) else None

    def between(self, start_ms: int, stop_ms: int) -> dict[Signal, Samples]:
        self._now_s = stop_ms / 1000
        counts = self._source.between(start_ms, stop_ms)
        t_s = np.arange(_CUFF.samples_before(start_ms), _CUFF.samples_before(stop_ms)) / _CUFF.rate_hz
        air_mmhg = np.zeros_like(t_s)
        if self._sweep is not None:
            started_s, sweep = self._sweep
            air_mmhg = air_pressure_mmhg(t_s - started_s, sweep.top_mmhg, _BOTTOM_MMHG, sweep.rate_mmhg_per_s)
        noise_mmhg = np.random.default_rng(start_ms).normal(0, 0.03, len(t_s))
        cuff_mmhg = self._arm.cuff_mmhg(air_mmhg, self._arterial_mmhg(t_s)) + noise_mmhg
        if Signal.PPG in counts:
            counts[Signal.PPG] = self._occlude(counts[Signal.PPG], float(air_mmhg.mean()))
        return counts | {Signal.CUFF: to_counts(cuff_mmhg * CUFF_COUNTS_PER_MMHG)}

    def _occlude(self, ppg: Samples, air_mmhg: float) -> Samples:
        if (ppg <= LEAD_OFF).any():
            return ppg
        mean = float(ppg.mean())
        self._ppg_level = mean if self._ppg_level is None else 0.9 * self._ppg_level + 0.1 * mean
        return to_counts(self._ppg_level + (ppg - self._ppg_level) * np.interp(air_mmhg, _OCCLUDING_MMHG, (1, 0)))


def as_sensed(source: PlayedSignals, channels: Sequence[Channel], *, narrow: bool = False) -> PlayedSignals:
    """The source as another sensor would give it: at that sensor's rates, polarity and delays, and within 16 bits.

    If the channels are the source's own, its counts stay as they are, unless the sensor's fields are `narrow`.
    """
    return source if tuple(channels) == tuple(source.channels) and not narrow else _OtherSensor(source, channels)


class _OtherSensor:
    """It reads a minute ahead in the source. A signal that the source lacks is played as a lead that is off."""

    def __init__(self, source: PlayedSignals, channels: Sequence[Channel]) -> None:
        self._source, self.channels, self.duration_s = source, channels, source.duration_s
        self._recorded = {channel.signal: channel for channel in source.channels}
        self._minutes: deque[dict[Signal, Samples]] = deque(maxlen=3)
        self._read_ms = 0
        self._held: dict[Signal, tuple[Floats, Floats]] = {}
        """For each signal, the times and the values of the minutes around the one that is playing."""
        self._scales: dict[Signal, tuple[float, float]] = dict.fromkeys(ACC_SIGNALS, (0.0, 1.0))
        """Each signal's level and gain, which are set by the first samples that it has."""

    def between(self, start_ms: int, stop_ms: int) -> dict[Signal, Samples]:
        while self._read_ms < min(stop_ms + 1000, self.duration_s * 1000):
            self._read_minute()
        counts = {}
        for channel in self.channels:
            numbers = np.arange(channel.samples_before(start_ms), channel.samples_before(stop_ms))
            if channel.signal not in self._held:
                counts[channel.signal] = np.full(len(numbers), LEAD_OFF, np.int32)
                continue
            values = np.interp(numbers / channel.rate_hz - channel.delay_ms / 1000, *self._held[channel.signal])
            counts[channel.signal] = to_counts(
                values if channel.inverted == self._recorded[channel.signal].inverted else -values
            )
        return counts

    def _read_minute(self) -> None:
        self._minutes.append(self._source.between(self._read_ms, min(self._read_ms + 60_000, self.duration_s * 1000)))
        self._read_ms += 60_000
        for signal, channel in self._recorded.items():
            counts = np.concatenate([minute[signal] for minute in self._minutes])
            values = np.where(counts > LEAD_OFF, counts, np.nan)
            if signal not in self._scales:
                known = values[counts > LEAD_OFF]
                if not len(known) or not (swing := np.percentile(np.abs(known - np.median(known)), 99)):
                    continue
                self._scales[signal] = float(np.median(known)), float(_SENSED_SWING / swing)
            level, gain = self._scales[signal]
            first = channel.samples_before(self._read_ms - 60_000 * len(self._minutes))
            scaled = np.clip((values - level) * gain, -_SENSED_LIMIT, _SENSED_LIMIT)
            self._held[signal] = (first + np.arange(len(counts), dtype=np.float64)) / channel.rate_hz, scaled
