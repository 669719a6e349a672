"""Sets two instruments' clocks side by side, by the heartbeats that both recorded.

A heart never beats quite evenly, so the timing of a few dozen beats in a row is a pattern that can be found again in
the other recording. Each such find is a vote. The straight line that most votes agree on gives the offset and the
drift, and it is then fitted to all the beats.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Times = NDArray[np.float64]
MAX_DRIFT = 0.03
"""A sensor's own oscillator can be a percent or two off."""
_RUN_BEATS, _MOST_RUNS, _VOTES_PER_RUN, _LINES_TRIED = 40, 24, 3, 12
_SAME_BEAT_S, _SAME_INTERVAL_S = 0.06, 0.03
_LEAST_MATCHED = 0.6
_MONITOR_DELAY_S = 3.0
"""A bedside monitor delays its channels by a second or so, which is no reason for a warning."""
_DELAYS_S = np.arange(-_MONITOR_DELAY_S, _MONITOR_DELAY_S, _SAME_BEAT_S / 3)[:, None]
_STRETCH_BEATS, _UNRELATED_MATCHED = 100, 0.45


@dataclass(frozen=True)
class Alignment:
    """What happens at t on the record's clock happens at `offset_s` + t × (1 + drift) on the reference's.

    The offset includes the few tenths of a second that the pulse takes to reach the sensor.
    """

    offset_s: float
    drift_ppm: float
    matched: float
    """The share of the record's beats that fall on one of the reference's, while both were recording."""

    def to_record_s(self, reference_s: Times) -> Times:
        return (reference_s - self.offset_s) / (1 + self.drift_ppm / 1e6)

    def to_reference_s(self, record_s: Times) -> Times:
        return self.offset_s + record_s * (1 + self.drift_ppm / 1e6)


def align_beats(pulses_s: Times, beats_s: Times) -> Alignment | None:
    """Fit the record's beats, `pulses_s`, to the reference's. Gives `None` unless one fit is good and beats all others.

    With a pacemaker every beat is like the last, so many fits are as good, and there is no answer.
    """
    if min(len(pulses_s), len(beats_s)) < 1.5 * _RUN_BEATS:
        return None
    fits = [_refine(line, pulses_s, beats_s) for line in _likely_lines(*_votes(pulses_s, beats_s))]
    fits.sort(key=lambda fit: fit[0])
    if not fits or fits[0][1].matched < _LEAST_MATCHED:
        return None
    (least_misfit, best), middle_s = fits[0], np.median(pulses_s, keepdims=True)
    for misfit, other in fits[1:]:
        apart_s = abs(other.to_reference_s(middle_s) - best.to_reference_s(middle_s)).item()
        if apart_s > _MONITOR_DELAY_S and misfit < 1.1 * least_misfit + 0.02:
            return None
    return best


def doubt_about(pulses_s: Times, beats_s: Times) -> str | None:
    """Why two channels of one file do not seem to be of one heart at one time, or `None` if they do."""
    if len(beats_s):
        pulses_s = pulses_s[np.abs(_misses_s(pulses_s, beats_s)) < _MONITOR_DELAY_S]
    if min(len(pulses_s), len(beats_s)) < 1.5 * _RUN_BEATS:
        return None
    misses_s = _misses_s(pulses_s + _DELAYS_S, beats_s)
    found, start_s = align_beats(pulses_s, beats_s), pulses_s[:1]
    if found is not None and abs(shift_s := (found.to_reference_s(start_s) - start_s).item()) > _MONITOR_DELAY_S:
        shifted_s = _misses_s(found.to_reference_s(pulses_s), beats_s)
        shared = np.abs(shifted_s) < _MONITOR_DELAY_S
        if _misfit(shifted_s[shared]) < _misfit(misses_s[:, shared]).min() / 2:
            return f"its beats come {abs(shift_s):.0f} s {'later' if shift_s > 0 else 'earlier'} than the PPG's"
    # A PPG's pulses can be counted twice, so it is enough if the wave's beats fall on the PPG's.
    beside_s = beats_s[np.abs(_misses_s(beats_s, pulses_s)) < _MONITOR_DELAY_S]
    matched = max(map(_matched_at_best_delay, (misses_s, _misses_s(beside_s + _DELAYS_S, pulses_s))))
    return f"only {matched:.0%} of their beats fall together" if matched < _UNRELATED_MATCHED else None


def _matched_at_best_delay(misses_s: Times) -> float:
    """There is a row for each delay. A monitor's delay can change, so each stretch of beats may have its own."""
    stretches = np.array_split(_matches(misses_s), max(misses_s.shape[1] // _STRETCH_BEATS, 1), axis=1)
    return float(np.median([stretch.mean(axis=1).max() for stretch in stretches]))


def _votes(pulses_s: Times, beats_s: Times) -> tuple[Times, Times]:
    """For some runs of the record's beats, the reference's runs most like them. Each is given by its mean time."""
    runs_s = sliding_window_view(pulses_s, _RUN_BEATS)
    ours_s, our_paces_s, our_patterns_s = _describe(runs_s[:: -(-len(runs_s) // _MOST_RUNS)])
    theirs_s, their_paces_s, their_patterns_s = _describe(sliding_window_view(beats_s, _RUN_BEATS))
    sizes = (their_patterns_s**2).sum(axis=1)
    chosen = []
    for pace_s, pattern_s in zip(our_paces_s, our_patterns_s, strict=True):
        distances = sizes - 2 * their_patterns_s @ pattern_s
        distances[np.abs(their_paces_s / pace_s - 1) > MAX_DRIFT] = np.inf
        chosen.append(np.argsort(distances)[:_VOTES_PER_RUN])
    return np.repeat(ours_s, _VOTES_PER_RUN), theirs_s[np.concatenate(chosen)]


def _describe(runs_s: Times) -> tuple[Times, Times, Times]:
    """Each run's mean time, its time between beats, and how far each beat is from where that pace would put it."""
    places = np.arange(_RUN_BEATS) - (_RUN_BEATS - 1) / 2
    means_s, paces_s = runs_s.mean(axis=1), runs_s @ places / (places @ places)
    return means_s, paces_s, runs_s - means_s[:, None] - paces_s[:, None] * places


def _likely_lines(ours_s: Times, theirs_s: Times) -> list[tuple[float, float]]:
    """The offsets and slopes of the lines through two votes that the most other votes lie on. No two share a vote."""
    first, second = np.nonzero(ours_s[:, None] < ours_s)
    slopes = (theirs_s[second] - theirs_s[first]) / (ours_s[second] - ours_s[first])
    possible = np.abs(slopes - 1) <= MAX_DRIFT
    first, slopes = first[possible], slopes[possible]
    offsets_s = theirs_s[first] - slopes * ours_s[first]
    agreeing = np.abs(offsets_s[:, None] + slopes[:, None] * ours_s - theirs_s) < _SAME_BEAT_S
    lines: list[tuple[float, float]] = []
    while len(lines) < _LINES_TRIED and agreeing.sum(axis=1).max(initial=0) > 1:
        voters = agreeing[agreeing.sum(axis=1).argmax()].copy()
        lines.append(_fit_line(ours_s[voters], theirs_s[voters]))
        agreeing &= ~voters
    return lines


def _refine(line: tuple[float, float], pulses_s: Times, beats_s: Times) -> tuple[float, Alignment]:
    """The line fitted to all the beats that it brings together, after its misfit."""
    offset_s, slope = line
    for _ in range(3):
        misses_s = _misses_s(placed_s := offset_s + slope * pulses_s, beats_s)
        if (close := np.abs(misses_s) < 2 * _SAME_BEAT_S).sum() >= _RUN_BEATS:
            offset_s, slope = _fit_line(pulses_s[close], (placed_s + misses_s)[close])
    misses_s = _misses_s(offset_s + slope * pulses_s, beats_s)
    shared_s = misses_s[np.abs(misses_s) < _MONITOR_DELAY_S]
    # A short overlap can fit by chance, so a third of the shorter recording counts as shared in any case.
    count = max(len(shared_s), min(len(pulses_s), len(beats_s)) // 3, 1.5 * _RUN_BEATS)
    matched = float(_matches(shared_s).sum() / count)
    misfit = 1 - (1 - float(_misfit(shared_s))) * len(shared_s) / count if len(shared_s) else 1.0
    return misfit, Alignment(round(offset_s, 3), round((slope - 1) * 1e6, 1), round(matched, 3))


def _fit_line(ours_s: Times, theirs_s: Times) -> tuple[float, float]:
    centred_s = ours_s - ours_s.mean()
    slope = float(centred_s @ theirs_s / (centred_s @ centred_s)) if np.ptp(ours_s) else 1.0
    return float(theirs_s.mean() - slope * ours_s.mean()), slope


def _misses_s(times_s: Times, beats_s: Times) -> Times:
    """How much later than each time the nearest beat comes."""
    return np.asarray(beats_s[np.searchsorted((beats_s[1:] + beats_s[:-1]) / 2, times_s)] - times_s)


def _matches(misses_s: Times) -> NDArray[np.bool_]:
    """Two hearts at one rate can keep in step for a while. So the time since the last beat must agree too."""
    steady = np.abs(np.diff(misses_s, prepend=misses_s[..., :1])) < _SAME_INTERVAL_S
    return np.asarray(steady & (np.abs(misses_s) < _SAME_BEAT_S))


def _misfit(misses_s: Times) -> Times:
    """From 0, where all beats fall together, to 1, where none do."""
    return np.asarray(np.minimum(np.abs(misses_s) / _SAME_BEAT_S, 1).mean(axis=-1))
