"""Which of several unknown signals is a PPG, which way up it is, and whether another is its ECG.

Each candidate is run through the signal path, and the beats that come out are the evidence. This happens once, when a
file or a sensor is opened, so it may use floating point.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Channel, Signal, to_counts
from sphygmo_edge.signals.path import SignalPath
from sphygmo_edge.signals.quality_indices import RAW_OFFSET_SWINGS

Floats = NDArray[np.float64]
Beats = NDArray[np.int64]

MIN_JUDGED_S = 4
SOME_QUALITY, GOOD_QUALITY = 0.3, 0.7
"""Noise stays under the first. A clean pulse is over the second."""
SLOWEST_BPM, FASTEST_BPM = 27, 220
_SETTLE_SAMPLES = RATE_HZ
_SWING_COUNTS = 2**13
_UNLIKE, _ALIKE = 0.7, 0.97
"""A beat whose correlation with the typical beat is the first counts for nothing, and the second in full."""
_MIN_FUNDAMENTAL_SHARE = 0.08
_QRS_HZ, _MIN_QRS_RATE_HZ = 8, 60
_MIN_QRS_SHARE, _MIN_WIDE_QRS_SHARE = 0.05, 0.015
_TRIAL_S, _CLEAN_QUALITY = 60, 0.9
_TRIAL_RATES_HZ = (25, 50, 100, 200, 400, 800, 1600)


@dataclass(frozen=True)
class Evidence:
    """The beats that one signal gives, and how much they look like a heart's."""

    quality: float
    """From 0 to 1: the share of the time that is filled by beats of one shape."""
    beats: Beats
    """Sample numbers at 125 Hz."""
    shape: Floats
    """One cycle of the typical beat, with an SD of about 1."""

    @property
    def pulse_bpm(self) -> float:
        return 60 * RATE_HZ / len(self.shape)


@dataclass(frozen=True)
class PpgChoice:
    index: int
    inverted: bool
    """Whether the signal falls at systole, as raw optical counts do."""
    evidence: Evidence


_NO_EVIDENCE = Evidence(0.0, np.zeros(0, np.int64), np.zeros(RATE_HZ))


def choose_ppg(
    candidates: Sequence[Floats], rate_hz: float, priors: Sequence[float] | None = None, inverted: bool | None = None
) -> PpgChoice | None:
    """The candidate with the best pulses, and its polarity. `None` if no candidate has pulses.

    Each candidate is 6 to 60 s of samples in any unit, with NaN for a lost one. Its entry in `priors` is added to its
    quality, so 0.1 settles a close call. Give `inverted` if the polarity is known.
    """
    choices = [PpgChoice(index, *weigh_ppg(values, rate_hz, inverted)) for index, values in enumerate(candidates)]
    return max(
        (choice for choice in choices if choice.evidence.quality >= SOME_QUALITY),
        key=lambda choice: choice.evidence.quality + (priors[choice.index] if priors else 0),
        default=None,
    )


def weigh_ppg(values: Floats, rate_hz: float, inverted: bool | None = None) -> tuple[bool, Evidence]:
    """Whether a signal is upside down, and the evidence that it is a PPG when it is read the right way up."""
    if inverted is None:
        upright, flipped = (_find_beats(values, Channel(Signal.PPG, rate_hz, way)) for way in (False, True))
        lead = _uprightness(upright) - _uprightness(flipped) + 4 * (upright.quality - flipped.quality)
        inverted = lead < (1.5 if sits_on_offset(values, rate_hz) else 0)
        found = flipped if inverted else upright
    else:
        found = _find_beats(values, Channel(Signal.PPG, rate_hz, inverted))
    # Steps and breaths are as regular as pulses, but they are nearly sine waves, which look the same both ways up.
    lopsided = min(abs(_uprightness(found)), 1.0)
    spectrum = _spectrum(found.shape)
    # A "cycle" that holds two or three pulses, as at a wrong sampling rate, has no power at its own frequency.
    one_cycle = spectrum[1] >= _MIN_FUNDAMENTAL_SHARE
    return inverted, Evidence(found.quality * (0.6 + 0.4 * lopsided) * one_cycle, found.beats, found.shape)


def weigh_ecg(values: Floats, rate_hz: float, expected: bool = False) -> Evidence:
    """The evidence of QRS complexes: beats of one shape, with a good share of their power above 8 Hz.

    Where an ECG is `expected`, a smaller share will do, so that the wide complexes of a paced heart pass.
    """
    if rate_hz < _MIN_QRS_RATE_HZ:
        return _NO_EVIDENCE
    found = _find_beats(values, Channel(Signal.ECG, rate_hz))
    sharp_share = _spectrum(found.shape)[round(_QRS_HZ * len(found.shape) / RATE_HZ) :].sum()
    return found if sharp_share >= (_MIN_WIDE_QRS_SHARE if expected else _MIN_QRS_SHARE) else _NO_EVIDENCE


def beats_agree(ecg: Evidence, ppg: Evidence) -> bool:
    """Whether most pulses come at one fixed delay after an R peak, as those of the same heart do."""
    if min(len(ecg.beats), len(ppg.beats)) < 3:
        return False
    delays = (ppg.beats[:, None] - ecg.beats).ravel()
    # A bedside monitor can delay its PPG by more than a beat, so every delay up to 1.5 s is counted.
    counts = np.bincount(delays[(delays >= 0) & (delays < 1.5 * RATE_HZ)], minlength=1)
    most = np.convolve(counts, np.ones(RATE_HZ // 12)).max()
    return bool(most >= 0.6 * len(ppg.beats) and most >= 0.4 * len(ecg.beats))


def find_samples_per_beat(values: Floats, rate_hz: float) -> float | None:
    """The length of a pulse, in samples, if the signal makes clearly better pulses at another rate than `rate_hz`."""
    best, to_beat = None, weigh_ppg(values[: round(_TRIAL_S * rate_hz)], rate_hz)[1].quality + 0.05
    for trial_hz in _TRIAL_RATES_HZ if to_beat < 1 else ():
        _, evidence = weigh_ppg(values[: _TRIAL_S * trial_hz], trial_hz)
        # Deep breaths that are played fast look like pulses too, though seldom like clean ones.
        needed = max(to_beat, _CLEAN_QUALITY if trial_hz > rate_hz else GOOD_QUALITY)
        if evidence.quality >= needed and len(evidence.beats) >= 8 and 50 <= evidence.pulse_bpm <= 130:
            best, to_beat = 60 * trial_hz / evidence.pulse_bpm, evidence.quality + 0.05
    return best


def sits_on_offset(values: Floats, rate_hz: float) -> bool:
    """Whether the level is many times the swing. That is how raw light looks, and raw light falls at systole."""
    values = values[np.isfinite(values)]
    if not (length := min(round(2 * rate_hz), len(values))):
        return False
    swings = np.ptp(values[: len(values) // length * length].reshape(-1, length), axis=1)
    return bool(np.median(values) > RAW_OFFSET_SWINGS * np.median(swings))


def _find_beats(values: Floats, channel: Channel) -> Evidence:
    known = values[np.isfinite(values)]
    if len(known) < MIN_JUDGED_S * channel.rate_hz or is_flag_or_counter(known):
        return _NO_EVIDENCE
    low, middle, high = np.percentile(known, (5, 50, 95))
    counts = to_counts((values - middle) * (_SWING_COUNTS / ((high - low) or np.ptp(known))))
    traces = [second.traces[channel.signal] for second in SignalPath([channel]).push({channel.signal: counts})]
    beats = np.array([beat for trace in traces for beat in trace.beats if beat >= _SETTLE_SAMPLES], np.int64)
    if len(beats) < 3 or (period := int(np.median(np.diff(beats)))) > 60 * RATE_HZ / SLOWEST_BPM:
        return _NO_EVIDENCE
    before, after, end = period // 3, period - period // 3, len(traces) * RATE_HZ
    if len(whole := beats[beats <= end - after]) < 3:
        return _NO_EVIDENCE
    places = whole[:, None] + np.arange(-before, after)
    filtered = _cycles(np.concatenate([trace.wave_q31 for trace in traces])[places])
    typical = np.median(filtered, axis=0)
    likeness = filtered @ typical / (period * typical.std() + 1e-9)
    spans = np.minimum(np.diff(whole, prepend=whole[0] - period), 1.5 * period)
    filled = np.clip((likeness - _UNLIKE) / (_ALIKE - _UNLIKE), 0, 1) @ spans
    # The band-pass bends a pulse, so its shape is taken from before that filter.
    shape = np.median(_cycles(np.concatenate([trace.unfiltered_q31 for trace in traces])[places]), axis=0)
    return Evidence(min(float(filled) / (end - _SETTLE_SAMPLES - period), 1.0), beats, shape)


def is_flag_or_counter(values: Floats) -> bool:
    """Neither is a measurement."""
    return len(np.unique(values[np.isfinite(values)])) < 8 or is_counter(values)


def is_counter(values: Floats) -> bool:
    """Whether it moves by one fixed step, or only rises until it wraps. A sawtooth would pass for perfect pulses."""
    steps = np.diff(values := values[np.isfinite(values)])
    if len(np.unique(values)) < 8:
        return False
    small_falls = np.count_nonzero((steps < 0) & (steps > -0.7 * np.ptp(values)))
    only_rises = 100 * small_falls < np.count_nonzero(steps > 0) > 3 * np.count_nonzero(steps < 0)
    return bool(only_rises or np.mean(steps == np.median(steps)) > 0.8 > np.mean(steps == 0))


def _cycles(rows: NDArray[np.int32]) -> Floats:
    """Each row less the line through its ends, with a mean of 0 and an SD of 1."""
    level = rows - np.linspace(rows[:, 0], rows[:, -1], rows.shape[1], axis=1)
    return np.asarray((level - level.mean(axis=1, keepdims=True)) / (level.std(axis=1, keepdims=True) + 1e-9))


def _uprightness(found: Evidence) -> float:
    """Positive for an upright pulse, which rises faster than it falls and mostly has narrow peaks.

    Neither sign is enough alone. A wrist's pulses have broad peaks, and an analogue sensor's filter can make
    the fall as steep as the rise.
    """
    return _skew(np.diff(found.shape)) + 0.6 * _skew(found.shape)


def _skew(values: Floats) -> float:
    return float(np.mean((values - values.mean()) ** 3) / (values.std() ** 3 + 1e-30))


def _spectrum(shape: Floats) -> Floats:
    """The share of a cycle's power in each harmonic."""
    power = np.abs(np.fft.rfft(shape - shape.mean())) ** 2
    return np.asarray(power / (power.sum() + 1e-30))
