"""Whether the beats that were counted in a PPG are the heart's, judged without an accelerometer.

Steps make waves that resemble each other well enough to pass the quality gate. But they lie on top of the pulse, so
the beats found in the mixture are never as alike as those of a pulse alone, and their rate is often not the one that
the spectrum shows.
"""

from collections.abc import Callable

import numpy as np

from sphygmo_edge.reading import Status
from sphygmo_edge.signals.spectrum import RATES_BPM, WINDOW_S, Spectrum, bins_near
from sphygmo_edge.signals.trace import OK

_CLEAN_PERCENT, _SPOTLESS_PERCENT = 4, 2
"""Beats that differ from each other by no more than this are believed, whatever their rhythm.

The second limit holds where steps are likely: at a runner's pace, and just after steps were found.
"""
RUNNING_BPM = 140
"""From this rate up, beats may be a runner's steps, and are believed only if they are clean."""
_SLOW_BPM = 75
"""Half the pace of a slow runner's steps."""
_FAIR_PERCENT = 6
"""Beats that differ by no more than this are believed unless the spectrum shows another rhythm."""
_NEAR_BPM = 8
_LEAST_SHARE, _AMPLE_SHARE = 0.25, 0.45
"""The share of the power near the counted rate below which beats may be doubted, and above which they are believed."""
_RIVAL_SHARE = 0.12
"""A single bin with this share of the power is a steady rhythm. An irregular heart spreads its power more widely."""
_SKIPPING_BPM, _SKIPPED_RATIO = 100, 20
"""The detector cannot count over 214 a minute. It skips beats of a faster wave, and so counts 100 or more."""
_COMPARED = int(np.searchsorted(RATES_BPM, 262))
"""Shares are of the power in the bins before this one, up to 262 a minute."""
_TOO_FAST = int(np.searchsorted(RATES_BPM, 205))
"""A wave is too fast if a bin from this one on has `_SKIPPED_RATIO` times the power at the counted rate."""


def is_clean(rate_bpm: float, difference_percent: int, after_steps: bool = False) -> bool:
    """Whether beats are so alike that only a pulse alone can have made them."""
    return difference_percent <= (_SPOTLESS_PERCENT if after_steps or rate_bpm >= RUNNING_BPM else _CLEAN_PERCENT)


class RhythmCheck:
    """Keeps its last verdict while the evidence is mixed, so that a walk does not give a pressure now and then."""

    def __init__(self) -> None:
        self._verdict = Status.POOR_SIGNAL
        self._unchecked_s = 0
        """The time since the spectrum was last looked at."""

    def doubt(self) -> None:
        """Note a second without good beats. Those that follow must earn belief again."""
        self._verdict = Status.POOR_SIGNAL

    def judge(self, rate_bpm: float, difference_percent: int, spectrum: Callable[[], Spectrum]) -> Status:
        """`OK`, or why the beats are not believed. A clean pulse is mostly judged without the cost of `spectrum`."""
        believed = self._verdict is OK
        clean = is_clean(rate_bpm, difference_percent, not believed and self._verdict is Status.MOVEMENT)
        self._unchecked_s += 1
        if clean and believed and (rate_bpm < _SKIPPING_BPM or self._unchecked_s < WINDOW_S):
            return OK
        self._unchecked_s = 0
        power = np.abs(spectrum()) ** 2
        near = bins_near(rate_bpm, _NEAR_BPM)
        if clean:
            skips = power[_TOO_FAST:].max() > _SKIPPED_RATIO * power[near].max()
            self._verdict = Status.IMPLAUSIBLE_PULSE if skips else OK
        elif rate_bpm >= RUNNING_BPM:
            self._verdict = Status.MOVEMENT
        else:
            total, own = power[:_COMPARED].sum(), power[near].sum()
            power[near] = 0
            has_rival = power[:_COMPARED].max() > _RIVAL_SHARE * total
            if has_rival and own < _LEAST_SHARE * total:
                self._verdict = Status.MOVEMENT
            elif own > _AMPLE_SHARE * total or (difference_percent <= _FAIR_PERCENT and not has_rival):
                self._verdict = OK
        return self._verdict


def shows_rate(spectrum: Spectrum, rate_bpm: float) -> bool:
    """Whether a spectrum bears out a rate that was counted in a poor signal.

    A slow pulse has most of its slope's power in its harmonics. At a faster rate those could be a runner's steps.
    """
    power = np.abs(spectrum[:_COMPARED]) ** 2
    harmonics = (1, 2, 3) if rate_bpm < _SLOW_BPM else (1,)
    own = sum(power[bins_near(harmonic * rate_bpm, _NEAR_BPM)].sum() for harmonic in harmonics)
    return bool(own > _AMPLE_SHARE * power.sum())
