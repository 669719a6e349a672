"""Whether the beats that were counted in a PPG are the heart's, judged without an accelerometer.

Steps make waves that resemble each other well enough to pass the quality gate. But they lie on top of the pulse, so
the beats found in the mixture are never as alike as those of a pulse alone, and the spectrum shows a second rhythm.
A pulse that is merely noisy keeps most of its power at its own rate and at two and three times that, its harmonics.
"""

from collections.abc import Callable

import numpy as np

from sphygmo_edge.checks import (
    HARMONIC_POWER,
    OWN_POWER,
    PROOF,
    RIVAL_RHYTHM,
    RUNNING_PACE,
    SKIPPED_BEATS,
    Check,
    Failure,
)
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.spectrum import RATES_BPM, Floats, Spectrum, bins_near
from sphygmo_edge.signals.trace import OK, Trace

RUNNING_BPM = RUNNING_PACE.limit
"""From this rate up, beats may be a runner's steps, and are believed only if they are clean."""
_CLEAN_PERCENT, _SPOTLESS_PERCENT = 4, 2
"""Beats that differ from each other by no more than this are clean, and are believed whatever their rhythm.

The second limit holds where movement is likely: at a runner's pace, and in a rounded wave.
"""
_FAIR_PERCENT, _UNLIKE_PERCENT = 8, 20
"""Steep beats without a steady rate are believed up to the first difference, and refused above the second."""
_WARY_S = 30
"""For this long after steps, the harmonics do not count, since steps come at twice the rate of the arm's swing."""
_SLOW_BPM = RUNNING_BPM / 2
_REACHES_BPM = (8, 12, 14)
"""How far from the rate, and from each harmonic, its power may lie."""
_COMPARED = int(np.searchsorted(RATES_BPM, 262))
"""Shares are of the power in the bins before this one, up to 262 a minute."""

_SLOWER, _TOO_FAST = np.searchsorted(RATES_BPM, (195, 205)).tolist()
"""The detector cannot count over 214 a minute, and skips beats of a faster wave. These bins part the two."""
_FAST_TRAVEL = 5.5
"""A wave that travels fewer swings than this in a second is not too fast."""


def is_clean(rate_bpm: float, ppg: Trace) -> bool:
    """Whether beats are so alike that only a pulse alone can have made them."""
    return ppg.difference_percent <= (_SPOTLESS_PERCENT if ppg.rounded or rate_bpm >= RUNNING_BPM else _CLEAN_PERCENT)


def shows_rate(spectrum: Spectrum, rate_bpm: float) -> bool:
    """Whether a spectrum bears out a rate that was counted in a poor signal.

    The harmonics count only if the second is too slow to be a runner's steps.
    """
    own, with_harmonics, _ = _shares(np.abs(spectrum) ** 2, rate_bpm)
    return (with_harmonics if rate_bpm < _SLOW_BPM else own) > OWN_POWER.second_limit


class RhythmCheck:
    """Call `judge` or `doubt` for each second.

    Beats in doubt must pass stricter limits than believed ones, so that a walk does not give a pressure now and then.
    """

    def __init__(self) -> None:
        self._status = Status.POOR_SIGNAL
        self._now_s = self._wary_until_s = 0
        self._passed_s = 0
        """For how many looks in a row the spectrum has spoken for the beats."""

    def doubt(self) -> None:
        """Note a second without good beats. Those that follow must earn belief again."""
        self._now_s += 1
        self._status, self._passed_s = Status.POOR_SIGNAL, 0

    def judge(self, rate_bpm: float, ppg: Trace, spectrum: Callable[[], Spectrum]) -> Failure | None:
        """Why the beats are not believed. A clean pulse is mostly judged without the cost of `spectrum`."""
        self._now_s += 1
        clean = is_clean(rate_bpm, ppg)
        if clean and self._status is OK and ppg.indices and ppg.indices.travel < _FAST_TRAVEL:
            return None
        power = np.abs(spectrum()) ** 2
        failure = _check_skipping(rate_bpm, ppg, power) or (None if clean else self._weigh(rate_bpm, ppg, power))
        self._passed_s = 0 if failure else self._passed_s + 1
        # A slow drift has lucky moments, so rounded beats must pass for a while.
        if not failure and ppg.rounded and self._status is not OK:
            failure = self._as_before(ppg.findings.fails(PROOF, self._passed_s))
        self._status = failure.status if failure else OK
        return failure

    def _weigh(self, rate_bpm: float, ppg: Trace, power: Floats) -> Failure | None:
        """Judge beats that are not clean."""
        own, with_harmonics, rival = _shares(power, rate_bpm)
        if steps := ppg.findings.fails(RIVAL_RHYTHM, rival) or ppg.findings.fails(RUNNING_PACE, rate_bpm):
            self._wary_until_s = self._now_s + _WARY_S
            return steps
        if self._now_s < self._wary_until_s:
            return self._check_share(OWN_POWER, own, ppg)
        # An irregular heart has no steady rate. But its beats are steep and fairly alike, and a drift's are not.
        if ppg.rounded or ppg.difference_percent > _UNLIKE_PERCENT:
            return self._check_share(HARMONIC_POWER, with_harmonics, ppg)
        if self._status is OK or ppg.difference_percent <= _FAIR_PERCENT:
            return None
        return self._as_before(self._check_share(HARMONIC_POWER, with_harmonics, ppg))

    def _check_share(self, check: Check, share: float, ppg: Trace) -> Failure | None:
        failure = ppg.findings.fails(check, share, check.limit if self._status is OK else check.second_limit)
        return failure if share < check.limit else self._as_before(failure)

    def _as_before(self, failure: Failure | None) -> Failure | None:
        """Evidence that is too weak to end a doubt is too weak to change its status."""
        return failure and failure._replace(status=self._status)


def _check_skipping(rate_bpm: float, ppg: Trace, power: Floats) -> Failure | None:
    countable = max(power[:_SLOWER].max(), power[bins_near(rate_bpm, _REACHES_BPM[0])].max())
    return ppg.findings.fails(SKIPPED_BEATS, float(power[_TOO_FAST:].max() / (countable + 1e-9)))


def _shares(power: Floats, rate_bpm: float) -> tuple[float, float, float]:
    """The share of the power at a rate, at it and its harmonics, and in the strongest bin elsewhere."""
    rest, parts = power[:_COMPARED].tolist(), []
    total = sum(rest) + 1e-9
    for harmonic, reach_bpm in enumerate(_REACHES_BPM, start=1):
        near = bins_near(harmonic * rate_bpm, reach_bpm)
        parts.append(sum(rest[near]))
        rest[near] = [0.0] * len(rest[near])
    return parts[0] / total, sum(parts) / total, max(rest) / total
