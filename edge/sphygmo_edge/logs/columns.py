"""The third step of reading a log: which columns hold its signals, which way up, and on what scale.

The evidence decides: every likely column is tried for pulses and for QRS complexes. A name only tips a close call.
"""

from collections.abc import Sequence

import numpy as np

from sphygmo_edge.channels import (
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Signal,
)
from sphygmo_edge.logs.plan import Column, ColumnPlan
from sphygmo_edge.logs.roles import ACC_ROLES, OTHER, PPG_ROLES, Hints, polarity_of_name
from sphygmo_edge.logs.rows import Floats
from sphygmo_edge.logs.sampling import Candidate, Values
from sphygmo_edge.logs.side_signals import find_accelerometer, find_pressures
from sphygmo_edge.signals import channel_detection
from sphygmo_edge.signals.channel_detection import GOOD_QUALITY, SOME_QUALITY, Evidence

_PRIORS = {"ir": 0.15, "ppg": 0.12, "red": 0.05, None: 0.0, OTHER: -0.35, "ecg": -0.35}
"""What a column's name adds to the quality of its pulses, which goes from 0 to 1."""
_MOST_TRIED = 16
_SWING_COUNTS = 2**13
_PLAIN_COUNTS = 2**21
"""Whole numbers under this are kept just as they are."""


def is_usable(source: Candidate) -> bool:
    return MIN_RATE_HZ <= source.pace.rate_hz <= MAX_RATE_HZ


def plan_columns(sources: Sequence[Candidate], stretch: Values, hints: Hints, live: bool = False) -> ColumnPlan:
    """`stretch` is some seconds of each source.

    A `live` sensor may not be worn yet, so a column that could still turn out to be its PPG or ECG is kept.
    """
    plan = ColumnPlan()
    if any(source.role in ACC_ROLES and not is_usable(source) for source in sources):
        plan.notes.append(f"the accelerometer is left out, since its rate is not {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz")
    sources = list(filter(is_usable, sources))
    axes = find_accelerometer(sources, stretch, plan.notes)
    likely = [s for s in sources if s.role in _PRIORS and all(s is not axis.source for axis in axes)]
    likely = [
        s for s in likely if s.role in (*PPG_ROLES, "ecg") or not channel_detection.is_flag_or_counter(stretch[s.index])
    ]
    likely = sorted(likely, key=lambda source: (source.role != "ecg", -_PRIORS[source.role]))[:_MOST_TRIED]
    qrs = {
        source: channel_detection.weigh_ecg(stretch[source.index], source.pace.rate_hz, expected=source.role == "ecg")
        for source in likely
        if source.role != OTHER and not (source.hinted and source.role != "ecg")
    }
    ppg, pulses, plan.quality = _find_ppg(likely, stretch, hints, qrs, live)
    ecg = _find_ecg([s for s in qrs if not ppg or s is not ppg.source], qrs, pulses if ppg else None, live)
    if ecg is not None and ppg is None:
        plan.quality = qrs[ecg].quality
    if named := next((source for source in likely if source.role == "ecg" and ecg is None), None):
        plan.complete = False
        plan.notes.append(
            f"{named.label} is left out, since it shows no QRS complexes that agree with the pulse; "
            + ("to use it, name it with --columns" if live else f"to use it, give --ecg {named.index + 1}")
        )
    plan.columns += [ppg] if ppg else []
    plan.columns += [Column(ecg, Signal.ECG, False, *_offset_and_scale(stretch[ecg.index]))] if ecg else []
    if plan.columns:
        plan.columns += find_pressures(sources, stretch, plan.notes) + axes
    return plan


def _find_ppg(
    sources: Sequence[Candidate], stretch: Values, hints: Hints, qrs: dict[Candidate, Evidence], live: bool
) -> tuple[Column | None, Evidence | None, float]:
    """The column, the evidence of its pulses if it has any, and their quality with the name's prior."""
    if any(source.hinted and source.role in PPG_ROLES for source in sources):
        sources = [source for source in sources if source.hinted and source.role in PPG_ROLES]
    has_ecg = any(source.role == "ecg" or evidence.quality >= SOME_QUALITY for source, evidence in qrs.items())
    found = []
    for place, source in enumerate(sources):
        values, rate_hz = stretch[source.index], source.pace.rate_hz
        sharp = qrs[source].quality if source in qrs else 0.0
        if source.role == "ecg" and (source.hinted or sharp >= SOME_QUALITY):
            continue
        stated = polarity_of_name(source.name) if hints.inverted is None else hints.inverted
        inverted, pulses = channel_detection.weigh_ppg(values, rate_hz, stated)
        if sharp >= (GOOD_QUALITY if source.role else SOME_QUALITY) and sharp >= pulses.quality - 0.2:
            continue  # an ECG's waves can pass for pulses too
        # Sketches print red before infrared. A second column of one name is usually a filtered copy of the first.
        repeated = any(other.role == source.role for other in sources[:place])
        prior = _PRIORS[source.role] + (0.02 if source.role is None else -0.1) * repeated
        if pulses.quality >= (GOOD_QUALITY if source.role in (OTHER, "ecg") else SOME_QUALITY):
            found.append((True, pulses.quality + prior, source, inverted, pulses))
        elif source.role in PPG_ROLES or (source.role != "ecg" and (live or not has_ecg)):
            # Without pulses, the likeliest column is still read, so that the user is told what is wrong with it.
            alive = not channel_detection.is_flag_or_counter(values)
            inverted = channel_detection.sits_on_offset(values, rate_hz) if stated is None else stated
            found.append((False, alive + prior + pulses.quality, source, inverted, pulses))
    if not found:
        return None, None, 0.0
    proven, score, source, inverted, pulses = max(found, key=lambda one: one[:2])
    column = Column(source, Signal.PPG, inverted, *_offset_and_scale(stretch[source.index]))
    return (column, pulses, score) if proven else (column, None, pulses.quality)


def _find_ecg(
    sources: Sequence[Candidate], qrs: dict[Candidate, Evidence], pulses: Evidence | None, live: bool
) -> Candidate | None:
    """An ECG has QRS complexes, and if there are pulses, they follow those. Steps in an accelerometer do not pass."""
    for source in sorted(sources, key=lambda source: (not source.hinted, source.role != "ecg")):
        sharp, named = qrs[source].quality >= SOME_QUALITY, source.role == "ecg"
        if sharp and (pulses is None or channel_detection.beats_agree(qrs[source], pulses)):
            return source
        if named and (source.hinted or pulses is None or (pulses.quality < GOOD_QUALITY if sharp else live)):
            return source
    return None


def _offset_and_scale(values: Floats) -> tuple[float, float]:
    """The scale is a power of two that suits 24 bits, with room for a signal a thousand times as large."""
    if not len(values := values[np.isfinite(values)]):
        return 0.0, 1.0
    low, middle, high = np.percentile(values, (2, 50, 98), method="nearest").tolist()
    swing = max(high - low, abs(middle) / 256) or 1.0
    # Whole numbers are a sensor's own counts, and a finger put on later needs all their range.
    most = 0 if np.mean(values == np.rint(values)) > 0.99 and (high > low or abs(middle) > 100) else 200
    if most == 0 and np.abs(values).max() < _PLAIN_COUNTS:
        return 0.0, 1.0
    return middle, 2.0 ** float(np.clip(np.floor(np.log2(_SWING_COUNTS) - np.log2(swing)), -200, most))
