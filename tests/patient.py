"""A simulated patient whose pressure rises and falls every four minutes.

With the pressure, the heart speeds up, the pulse arrives sooner, and its reflected wave grows and comes
earlier. Unlike the demo's wearer, its waves are drawn at known places, and its changes are large, so that a test can
look for them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import Channel, Samples, Signal, to_counts
from sphygmo_host.wearer import ECG_WAVES

Floats = NDArray[np.float64]
_CYCLE_S = 240
_REST_BPM, _RISE_BPM = 64, 26
_REST_MMHG, _RISE_MMHG = np.array([116, 72]), np.array([28, 16])
_BREATH_HZ = 0.25


def _effort(t_s: Floats) -> Floats:
    """0 at rest, 1 at the highest pressure."""
    return np.asarray((1 - np.cos(2 * np.pi * t_s / _CYCLE_S)) / 2)


def _since_beats_s(t_s: Floats) -> Floats:
    """The time since each of the next, the last and the one before last R peak, as three rows."""
    effort_s = (t_s - np.sin(2 * np.pi * t_s / _CYCLE_S) * _CYCLE_S / (2 * np.pi)) / 2
    beats = (_REST_BPM * t_s + _RISE_BPM * effort_s) / 60 + 0.015 * np.sin(2 * np.pi * _BREATH_HZ * t_s)
    return np.asarray((beats % 1 + np.arange(-1, 2)[:, None]) * 60 / (_REST_BPM + _RISE_BPM * _effort(t_s)))


def _bump(since_s: Floats, at_s: Floats | float, width_s: float) -> Floats:
    return np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2)


def _pulse(t_s: Floats) -> Floats:
    """A forward wave, a reflected wave and a slow run-off; about 1 from foot to peak."""
    effort = _effort(t_s)
    since_s = _since_beats_s(t_s) - (0.22 - 0.04 * effort)
    reflected = (0.36 + 0.2 * effort) * _bump(since_s, 0.38 - 0.1 * effort, 0.09)
    run_off = 0.3 * np.exp(-np.abs(since_s - 0.25) / 0.45) / (1 + np.exp(-(since_s - 0.1) / 0.03))
    return np.asarray((0.8 * _bump(since_s, 0.14, 0.06) + reflected + run_off).sum(axis=0))


def true_pressure_mmhg(t_s: float) -> tuple[float, float]:
    sbp_mmhg, dbp_mmhg = (_REST_MMHG + _RISE_MMHG * _effort(np.array([t_s]))).round(1).tolist()
    return sbp_mmhg, dbp_mmhg


def arterial_mmhg(t_s: Floats) -> Floats:
    """The pressure waveform, with the PPG's shape."""
    sbp_mmhg, dbp_mmhg = _REST_MMHG[:, None] + _RISE_MMHG[:, None] * _effort(t_s)
    around = _pulse(np.linspace(t_s[0] - 0.5, t_s[0] + 0.5, 100))
    return np.asarray(dbp_mmhg + (sbp_mmhg - dbp_mmhg) * (_pulse(t_s) - around.min()) / np.ptp(around))


@dataclass(frozen=True)
class SimulatedPatient:
    """Wears raw sensors: the PPG is upside down on a large offset, and the ECG carries mains hum."""

    duration_s: int
    channels: tuple[Channel, ...] = (Channel(Signal.PPG, 100, inverted=True), Channel(Signal.ECG, 250))

    def between(self, start_ms: int, stop_ms: int) -> dict[Signal, Samples]:
        rng = np.random.default_rng(start_ms)
        counts = {}
        for channel in self.channels:
            t_s = np.arange(channel.samples_before(start_ms), channel.samples_before(stop_ms)) / channel.rate_hz
            breath = np.sin(2 * np.pi * _BREATH_HZ * t_s)
            if channel.signal == Signal.PPG:
                values = 120_000 - 1500 * _pulse(t_s) + 150 * breath + rng.normal(0, 6, len(t_s))
            else:
                since_s = _since_beats_s(t_s)
                ecg_mv = sum(height * _bump(since_s, at_s, width_s).sum(axis=0) for at_s, width_s, height in ECG_WAVES)
                hum_mv = 0.05 * np.sin(2 * np.pi * 50 * t_s)
                values = 5000 * (ecg_mv + hum_mv + 0.08 * breath + rng.normal(0, 0.008, len(t_s)))
            counts[channel.signal] = to_counts(values)
        return counts
