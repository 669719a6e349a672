"""A simulated wearer, whose pressure rises and falls every six minutes, and who now and then takes a short walk.

The pulse's shape, rate and arrival time change with the pressure as they do on average in the training people. Those
numbers are in wearer.toml. The ECG, the arterial waveform and the walk are drawn by us. No real person is so regular,
so the wearer shows that the instrument runs, and says nothing about its accuracy.
"""

import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import ACC_COUNTS_PER_G, ACC_SIGNALS, Channel, Samples, Signal, to_counts
from sphygmo_train.models.cuff.arm import Arm

Floats = NDArray[np.float64]
CYCLE_S = 360
WALK_S = (265, 295)
"""When a walk starts and ends, within its cycle."""
STILL_CHANNELS = (Channel(Signal.PPG, 100, inverted=True), Channel(Signal.ECG, 250))
ALL_CHANNELS = (*STILL_CHANNELS, *(Channel(axis, 50) for axis in ACC_SIGNALS))
ARM = Arm(collapse_per_mmhg=0.08, stretch_per_mmhg=0.022, knock=0.25)
"""A fairly stiff artery. We chose one on which the cuff's fixed ratios, which come from real arms, are about right."""

_FIT = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
_HARMONICS = np.array(_FIT["real"]) + 1j * np.array(_FIT["imaginary"])
_RISE_S, _RISE_MMHG = (0, 60, 170, 300, 350, CYCLE_S), (0, 0, 16, 16, 0, 0)
"""The systolic pressure over its resting value, through one cycle."""
_ARRIVAL_MS, _BREATH_HZ = 260, 0.25
_STEP_HZ, _WALK_BPM = 1.8, 8
_GRAVITY_G = (0.2, -0.4, 0.89)
_ARTERIAL_PHASES, _ARTERIAL_HEIGHTS = (0, 0.14, 0.24, 0.38, 0.46, 1), (0, 1, 0.8, 0.38, 0.42, 0)
"""The corners of an arterial pulse: its foot, peak, shoulder, notch and rebound."""
ECG_WAVES = (
    (-0.16, 0.025, 0.12),
    (-0.03, 0.009, -0.12),
    (0.0, 0.011, 1.0),
    (0.03, 0.01, -0.22),
    (0.25, 0.05, 0.28),
)
"""P, Q, R, S and T: the time from the R peak in s, the width in s, and the height in mV."""


def _rise_mmhg(t_s: Floats) -> Floats:
    return np.interp(t_s % CYCLE_S, _RISE_S, _RISE_MMHG)


def _fitted(name: str, t_s: Floats) -> Floats:
    at_rest, per_mmhg = _FIT[name]
    return np.asarray(at_rest + per_mmhg * _rise_mmhg(t_s))


def true_pressure_mmhg(t_s: float) -> tuple[float, float]:
    """The systolic and diastolic pressure."""
    at_s = np.array(t_s)
    return round(float(_FIT["sbp_mmhg"] + _rise_mmhg(at_s)), 1), round(float(_fitted("dbp_mmhg", at_s)), 1)


@dataclass(frozen=True)
class SimulatedWearer:
    """Wears raw sensors: the PPG is upside down on a large offset, and the ECG carries mains hum."""

    duration_s: int
    channels: tuple[Channel, ...] = ALL_CHANNELS
    cycles_between_walks: int | None = 1
    """`None` is a wearer who stays still."""

    def between(self, start_ms: int, stop_ms: int) -> dict[Signal, Samples]:
        """Each channel's counts in that span."""
        rng = np.random.default_rng(start_ms)
        counts = {}
        for channel in self.channels:
            t_s = np.arange(channel.samples_before(start_ms), channel.samples_before(stop_ms)) / channel.rate_hz
            breath, noise = np.sin(2 * np.pi * _BREATH_HZ * t_s), rng.normal(size=len(t_s))
            if channel.signal == Signal.PPG:
                values = 120_000 - 1500 * (self._pulse(t_s) + 2 * self._sway_g(t_s, 0)) + 150 * breath + 6 * noise
            elif channel.signal == Signal.ECG:
                hum_mv = 0.05 * np.sin(2 * np.pi * 50 * t_s)
                values = 5000 * (self._ecg_mv(t_s) + hum_mv + 0.08 * breath + 0.008 * noise)
            else:
                axis = ACC_SIGNALS.index(channel.signal)
                values = ACC_COUNTS_PER_G * (_GRAVITY_G[axis] + self._sway_g(t_s, axis) + 0.003 * noise)
            counts[channel.signal] = to_counts(values)
        return counts

    def arterial_mmhg(self, t_s: Floats) -> Floats:
        """The pressure waveform under the cuff."""
        sbp_mmhg, dbp_mmhg = _FIT["sbp_mmhg"] + _rise_mmhg(t_s), _fitted("dbp_mmhg", t_s)
        height = np.interp(self._beats(t_s - 0.1) % 1, _ARTERIAL_PHASES, _ARTERIAL_HEIGHTS)
        return np.asarray(dbp_mmhg + (sbp_mmhg - dbp_mmhg) * height)

    @property
    def _period_s(self) -> int:
        return CYCLE_S * (self.cycles_between_walks or 1)

    def _walk(self, t_s: Floats, onset_s: float, recovery_s: float) -> Floats:
        """Goes from 0 to 1 as a walk starts, and back as it ends."""
        start_s, end_s = WALK_S
        corners_s = (start_s, start_s + onset_s, end_s, end_s + recovery_s)
        return np.interp(t_s % self._period_s, corners_s, (0, 1, 1, 0)) * (self.cycles_between_walks is not None)

    def _sway_g(self, t_s: Floats, axis: int) -> Floats:
        """Each step jolts the wrist, and the arm swings once in two steps."""
        steps = 2 * np.pi * _STEP_HZ * t_s
        return self._walk(t_s, 1, 1) * (0.25 * np.sin(steps + axis) + 0.12 * np.sin(steps / 2 + 2 * axis))

    def _pulse_bpm(self, t_s: Floats) -> Floats:
        return _fitted("pulse_bpm", t_s) + _WALK_BPM * self._walk(t_s, 15, 30)

    @cached_property
    def _beats_by_second(self) -> Floats:
        """How many beats have passed at each second of one period."""
        return np.append(0, np.cumsum(self._pulse_bpm(np.arange(0.5, self._period_s, dtype=np.float64)) / 60))

    def _beats(self, t_s: Floats) -> Floats:
        """The number of beats so far. It is whole at each R peak, and breathing speeds and slows it a little."""
        periods, within_s = np.divmod(t_s, self._period_s)
        table = self._beats_by_second
        beats = periods * table[-1] + np.interp(within_s, np.arange(len(table)), table)
        return np.asarray(beats + 0.015 * np.sin(2 * np.pi * _BREATH_HZ * t_s))

    def _pulse(self, t_s: Floats) -> Floats:
        """The PPG's pulse, about 1 from foot to peak."""
        rise_mmhg = _rise_mmhg(t_s)
        phase = 2 * np.pi * self._beats(t_s - (_ARRIVAL_MS + _FIT["arrival_ms_per_mmhg"] * rise_mmhg) / 1000)
        waves = np.exp(1j * np.arange(1, len(_HARMONICS) + 1)[:, None] * phase)
        return np.asarray(((_HARMONICS[:, :1] + _HARMONICS[:, 1:] * rise_mmhg) * waves).real.sum(axis=0))

    def _ecg_mv(self, t_s: Floats) -> Floats:
        since_r_peaks_s = (self._beats(t_s) % 1 + np.array([[-1], [0]])) * 60 / self._pulse_bpm(t_s)
        bumps = (mv * np.exp(-0.5 * ((since_r_peaks_s - at_s) / width_s) ** 2) for at_s, width_s, mv in ECG_WAVES)
        return np.asarray(np.sum(list(bumps), axis=(0, 1)))
