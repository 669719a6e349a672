"""Whether the beats that were counted in a PPG are the heart's, judged without an accelerometer.

Steps make waves that resemble each other well enough to pass the quality gate. But they lie on top of the pulse, so
the beats found in the mixture are never as alike as those of a pulse alone, and their rate is often not the one that
the spectrum shows.
"""

from collections.abc import Callable

import numpy as np

from sphygmo_edge.reading import Status
from sphygmo_edge.signals.spectrum import RATES_BPM, WINDOW_S, Floats, Spectrum, bins_near
from sphygmo_edge.signals.trace import OK, Trace

_CLEAN_PERCENT, _SPOTLESS_PERCENT = 4, 2
"""Beats that differ from each other by no more than this are believed, whatever their rhythm.

The second limit holds where movement is likely: at a runner's pace, in a rounded wave, and just after steps.
"""
RUNNING_BPM = 140
"""From this rate up, beats may be a runner's steps, and are believed only if they are clean."""
_SLOW_BPM = 75
"""Half the pace of a slow runner's steps."""
_FAIR_PERCENT = 6
"""Beats that differ by no more than this are believed unless the spectrum shows another rhythm."""
_UNLIKE_PERCENT = 20
"""Beats that differ by more than this are believed only if they have a steady rate."""
_PROOF_S = 3
"""Rounded beats must pass for this long to be believed, since a slow drift has lucky moments."""
_NEAR_BPM = 8
_LEAST_SHARE, _AMPLE_SHARE = 0.25, 0.45
"""The share of the power near the counted rate below which beats may be doubted, and above which they are believed."""
_LEAST_ROUNDED_SHARE, _AMPLE_ROUNDED_SHARE = 0.35, 0.5
"""The same for a rounded pulse, which has weak harmonics, and so more of its power at its own rate."""
_RIVAL_SHARE = 0.12
"""A single bin with this share of the power is a steady rhythm. An irregular heart spreads its power more widely."""
_SKIPPING_BPM, _SKIPPED_RATIO = 100, 20
"""The detector cannot count over 214 a minute. It skips beats of a faster wave, and so counts 100 or more."""
_COMPARED = int(np.searchsorted(RATES_BPM, 262))
"""Shares are of the power in the bins before this one, up to 262 a minute."""
_TOO_FAST = int(np.searchsorted(RATES_BPM, 205))
"""A wave is too fast if a bin from this one on has `_SKIPPED_RATIO` times the power at the counted rate."""


def is_clean(rate_bpm: float, ppg: Trace, after_steps: bool = False) -> bool:
    """Whether beats are so alike that only a pulse alone can have made them."""
    suspect = after_steps or ppg.rounded or rate_bpm >= RUNNING_BPM
    return ppg.difference_percent <= (_SPOTLESS_PERCENT if suspect else _CLEAN_PERCENT)


class RhythmCheck:
    """Keeps its last verdict while the evidence is mixed, so that a walk does not give a pressure now and then."""

    def __init__(self) -> None:
        self._verdict = Status.POOR_SIGNAL
        self._unchecked_s = 0
        """The time since the spectrum was last looked at."""
        self._passed_s = 0
        """For how many looks in a row it has spoken for the beats."""

    def doubt(self) -> None:
        """Note a second without good beats. Those that follow must earn belief again."""
        self._verdict, self._passed_s = Status.POOR_SIGNAL, 0

    def judge(self, rate_bpm: float, ppg: Trace, spectrum: Callable[[], Spectrum]) -> Status:
        """`OK`, or why the beats are not believed. A clean pulse is mostly judged without the cost of `spectrum`."""
        believed = self._verdict is OK
        clean = is_clean(rate_bpm, ppg, not believed and self._verdict is Status.MOVEMENT)
        self._unchecked_s += 1
        if clean and believed and (rate_bpm < _SKIPPING_BPM or self._unchecked_s < WINDOW_S):
            return OK
        self._unchecked_s = 0
        verdict = self._weigh(rate_bpm, ppg, clean, np.abs(spectrum()) ** 2)
        self._passed_s = self._passed_s + 1 if verdict is OK else 0
        if verdict and (verdict is not OK or self._passed_s >= _PROOF_S or not ppg.rounded):
            self._verdict = verdict
        return self._verdict

    @staticmethod
    def _weigh(rate_bpm: float, ppg: Trace, clean: bool, power: Floats) -> Status | None:
        """A new verdict, or `None` if the evidence is mixed."""
        near = bins_near(rate_bpm, _NEAR_BPM)
        if clean:
            return Status.IMPLAUSIBLE_PULSE if power[_TOO_FAST:].max() > _SKIPPED_RATIO * power[near].max() else OK
        if rate_bpm >= RUNNING_BPM:
            return Status.MOVEMENT
        total, own = power[:_COMPARED].sum(), power[near].sum()
        if own > (_AMPLE_ROUNDED_SHARE if ppg.rounded else _AMPLE_SHARE) * total:
            return OK
        power[near] = 0
        has_rival, lacks_rate = power[:_COMPARED].max() > _RIVAL_SHARE * total, own < _LEAST_SHARE * total
        if has_rival and lacks_rate:
            return Status.MOVEMENT
        # An irregular heart has no steady rate either. But its beats are steep and fairly alike, and a drift's are not.
        if ppg.rounded:
            return Status.POOR_SIGNAL if own < _LEAST_ROUNDED_SHARE * total else None
        if lacks_rate and ppg.difference_percent > _UNLIKE_PERCENT:
            return Status.POOR_SIGNAL
        return OK if ppg.difference_percent <= _FAIR_PERCENT and not has_rival else None


def shows_rate(spectrum: Spectrum, rate_bpm: float) -> bool:
    """Whether a spectrum bears out a rate that was counted in a poor signal.

    A slow pulse has most of its slope's power in its harmonics. At a faster rate those could be a runner's steps.
    """
    power = np.abs(spectrum[:_COMPARED]) ** 2
    harmonics = (1, 2, 3) if rate_bpm < _SLOW_BPM else (1,)
    own = sum(power[bins_near(harmonic * rate_bpm, _NEAR_BPM)].sum() for harmonic in harmonics)
    return bool(own > _AMPLE_SHARE * power.sum())
