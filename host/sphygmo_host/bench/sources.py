"""What the bench plays: signals as they are, as another sensor would give them, or with a simulated cuff."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sphygmo_edge.channels import ACC_SIGNALS, CUFF_COUNTS_PER_MMHG, LEAD_OFF, Channel, Samples, Signal, to_counts
from sphygmo_edge.sensors.hub.messages import ReleaseCuff, StartSweep
from sphygmo_train.models.cuff.arm import Arm, Floats, air_pressure_mmhg

_CUFF = Channel(Signal.CUFF, 100)
_SENSED_SWING = 3000
_BOTTOM_MMHG = 35
_OCCLUDING_MMHG = (60, 120)
"""Between these cuff pressures the pulse in the finger fades to nothing."""


class Source(Protocol):
    """Signals to play. They are asked for in order."""

    @property
    def channels(self) -> Sequence[Channel]: ...

    @property
    def duration_s(self) -> int: ...

    def between(self, start_ms: int, stop_ms: int) -> dict[Signal, Samples]: ...


class CuffedSource:
    """Adds a cuff on the arm that wears the PPG. `arterial_mmhg` gives the pressure under it at given times."""

    def __init__(self, source: Source, arterial_mmhg: Callable[[Floats], Floats], arm: Arm | None = None) -> None:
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


@dataclass(frozen=True)
class _Sensed:
    channels: Sequence[Channel]
    duration_s: int
    counts: dict[Signal, Samples]

    def between(self, start_ms: int, stop_ms: int) -> dict[Signal, Samples]:
        return {
            c.signal: self.counts[c.signal][c.samples_before(start_ms) : c.samples_before(stop_ms)]
            for c in self.channels
        }


def as_sensed(source: Source, channels: Sequence[Channel]) -> Source:
    """The source at another sensor's rates, polarity and delays, in 16 bits. A signal that it lacks is a lead off."""
    if tuple(channels) == tuple(source.channels):
        return source
    whole, counts = source.between(0, source.duration_s * 1000), {}
    for channel in channels:
        t_s = np.arange(channel.samples_before(source.duration_s * 1000)) / channel.rate_hz - channel.delay_ms / 1000
        own = next((own for own in source.channels if own.signal == channel.signal), None)
        if own is None or (whole[own.signal] <= LEAD_OFF).all():
            counts[channel.signal] = np.full(len(t_s), LEAD_OFF, np.int32)
            continue
        values = np.where(whole[own.signal] > LEAD_OFF, whole[own.signal], np.nan)
        if channel.signal not in ACC_SIGNALS:
            values = (values - np.nanmedian(values)) * (1 if own.inverted == channel.inverted else -1)
            values *= _SENSED_SWING / (np.nanpercentile(np.abs(values), 99) or 1)
        counts[channel.signal] = to_counts(np.interp(t_s, np.arange(len(values)) / own.rate_hz, values))
    return _Sensed(channels, source.duration_s, counts)
