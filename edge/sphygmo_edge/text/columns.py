"""The third step of reading a log: which columns hold its signals, which way up, and on what scale.

The evidence decides: every likely column is tried for pulses and for QRS complexes. A name only tips a close call.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sphygmo_edge.channels import (
    ACC_COUNTS_PER_G,
    ACC_SIGNALS,
    CUFF_COUNTS_PER_MMHG,
    LEAD_OFF,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Channel,
    Samples,
    Signal,
    to_counts,
)
from sphygmo_edge.signals import choice
from sphygmo_edge.signals.choice import GOOD_QUALITY, SOME_QUALITY, Evidence
from sphygmo_edge.text.roles import ACC_ROLES, OTHER, PPG_ROLES, Hints
from sphygmo_edge.text.rows import LEAD_OFF_VALUE, Floats
from sphygmo_edge.text.sampling import Source, Values
from sphygmo_edge.text.units import GRAVITY_M_S2, RAW_UNITS, g_per_unit, mmhg_per_unit

ARTERIAL = "abp"
MAX_MMHG = 400
SURE_QUALITY = 0.8
"""Pulses this good end the search for better ones."""
_PRIORS = {"ir": 0.15, "ppg": 0.12, "red": 0.05, None: 0.0, OTHER: -0.35, "ecg": -0.35}
"""What a column's name adds to the quality of its pulses, which goes from 0 to 1."""
_MOST_TRIED = 16
_SWING_COUNTS = 2**13
_UNITS_PER_G = (1, GRAVITY_M_S2, 1000, *(2**bits for bits in (6, 7, 8, 9, 11, 12, 13, 14)))


@dataclass(frozen=True)
class Column:
    source: Source
    role: str
    """A `Signal`, or `ARTERIAL`."""
    inverted: bool = False
    offset: float = 0.0
    scale: float = 1.0
    """Counts for each of the column's units. For an arterial line, mmHg."""

    @property
    def channel(self) -> Channel:
        return Channel(Signal(self.role), self.source.pace.rate_hz, self.inverted)

    def counts(self, values: Floats) -> Samples:
        counts = to_counts((values - self.offset) * self.scale)
        counts[values == LEAD_OFF_VALUE] = LEAD_OFF
        return counts

    def __str__(self) -> str:
        polarity = (", upside down" if self.inverted else ", upright") if self.role == Signal.PPG else ""
        return f"{self.role.upper()} is {self.source.label}, {self.source.pace.rate_hz:g} Hz{polarity}"


@dataclass
class Plan:
    columns: list[Column] = field(default_factory=list)
    quality: float = 0.0
    """Of the PPG's pulses with its name's prior, or of the ECG's beats if there is no PPG."""
    complete: bool = True
    """False if a column is named as a PPG or an ECG, and no such signal was found."""
    notes: list[str] = field(default_factory=list)

    def column(self, role: str) -> Column | None:
        return next((column for column in self.columns if column.role == role), None)

    def doubted_sources(self) -> list[Source]:
        """The column to check for a wrong rate: a poor PPG, or a lone ECG without a name.

        Pulses that are played too fast are sharp enough to pass for QRS complexes.
        """
        first = self.columns[0]
        doubted = self.quality < SURE_QUALITY if first.role == Signal.PPG else first.source.role != "ecg"
        return [first.source] if doubted else []

    def __str__(self) -> str:
        axes = [column.source for column in self.columns if column.role in ACC_ROLES]
        told = [str(column) for column in self.columns if column.role not in ACC_ROLES]
        if axes:
            told.append(f"the accelerometer is columns {', '.join(str(axis.index + 1) for axis in axes)}")
        return "; ".join(told)


def is_usable(source: Source) -> bool:
    return MIN_RATE_HZ <= source.pace.rate_hz <= MAX_RATE_HZ


def plan_columns(sources: Sequence[Source], stretch: Values, hints: Hints, live: bool = False) -> Plan:
    """`stretch` is some seconds of each source.

    A `live` sensor may not be worn yet, so a column that could still turn out to be its PPG or ECG is kept.
    """
    plan = Plan()
    sources = list(filter(is_usable, sources))
    axes = _find_accelerometer(sources, stretch, plan.notes)
    likely = [s for s in sources if s.role in _PRIORS and all(s is not axis.source for axis in axes)]
    likely = [s for s in likely if s.role in (*PPG_ROLES, "ecg") or not choice.is_flag_or_counter(stretch[s.index])]
    likely = sorted(likely, key=lambda source: (source.role != "ecg", -_PRIORS[source.role]))[:_MOST_TRIED]
    qrs = {
        source: choice.weigh_ecg(stretch[source.index], source.pace.rate_hz, expected=source.role == "ecg")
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
            f"to use it, give --ecg {named.index + 1}"
        )
    plan.columns += [ppg] if ppg else []
    plan.columns += [Column(ecg, Signal.ECG, False, *_offset_and_scale(stretch[ecg.index]))] if ecg else []
    if plan.columns:
        plan.columns += _find_pressures(sources, stretch, plan.notes) + axes
    return plan


def _find_ppg(
    sources: Sequence[Source], stretch: Values, hints: Hints, qrs: dict[Source, Evidence], live: bool
) -> tuple[Column | None, Evidence | None, float]:
    """The column, the evidence of its pulses if it has any, and their quality with the name's prior."""
    if any(source.hinted and source.role in PPG_ROLES for source in sources):
        sources = [source for source in sources if source.hinted and source.role in PPG_ROLES]
    found = []
    for place, source in enumerate(sources):
        sharp = qrs[source].quality if source in qrs else 0.0
        if source.role == "ecg" and (source.hinted or sharp >= SOME_QUALITY):
            continue
        inverted, pulses = choice.weigh_ppg(stretch[source.index], source.pace.rate_hz, hints.inverted)
        if sharp >= (GOOD_QUALITY if source.role else SOME_QUALITY) and sharp >= pulses.quality - 0.2:
            continue
        # Sketches print red before infrared. A second column of one name is usually a filtered copy of the first.
        repeated = any(other.role == source.role for other in sources[:place])
        prior = _PRIORS[source.role] + (0.02 if source.role is None else -0.1) * repeated
        if pulses.quality >= (SOME_QUALITY if prior > -0.3 else GOOD_QUALITY):
            found.append((True, pulses.quality + prior, source, inverted, pulses))
        elif source.role in PPG_ROLES or (
            source.role != "ecg"
            and (live or not any(s.role == "ecg" or e.quality >= SOME_QUALITY for s, e in qrs.items()))
        ):
            # Without pulses, the likeliest column is still read, so that the user is told what is wrong with it.
            alive = not choice.is_flag_or_counter(stretch[source.index])
            if hints.inverted is None:
                inverted = choice.sits_on_offset(stretch[source.index], source.pace.rate_hz)
            found.append((False, alive + prior + pulses.quality, source, inverted, pulses))
    if not found:
        return None, None, 0.0
    proven, score, source, inverted, pulses = max(found, key=lambda one: one[:2])
    column = Column(source, Signal.PPG, inverted, *_offset_and_scale(stretch[source.index]))
    return (column, pulses, score) if proven else (column, None, pulses.quality)


def _find_ecg(
    sources: Sequence[Source], qrs: dict[Source, Evidence], pulses: Evidence | None, live: bool
) -> Source | None:
    """An ECG has QRS complexes, and if there are pulses, they follow those. Steps in an accelerometer do not pass."""
    for source in sorted(sources, key=lambda source: (not source.hinted, source.role != "ecg")):
        sharp, named = qrs[source].quality >= SOME_QUALITY, source.role == "ecg"
        if sharp and (pulses is None or choice.beats_agree(qrs[source], pulses)):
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
    return middle, 2.0 ** float(np.clip(np.floor(np.log2(_SWING_COUNTS) - np.log2(swing)), -200, most))


def is_raw_pressure(name: str) -> bool:
    """Whether the name says volts or counts, and no unit of pressure."""
    return mmhg_per_unit(name) is None and bool(re.search(rf"(^|_)({RAW_UNITS})\d*($|_)", name))


def _find_pressures(sources: Sequence[Source], stretch: Values, notes: list[str]) -> list[Column]:
    columns = []
    for role, counts_per_mmhg in ((ARTERIAL, 1), (Signal.CUFF.value, CUFF_COUNTS_PER_MMHG)):
        for source in (source for source in sources if source.role == role):
            factor, values = mmhg_per_unit(source.name) or 1, stretch[source.index]
            # A barometer's column is called "pressure" too.
            if not is_raw_pressure(source.name) and np.count_nonzero(values * factor > MAX_MMHG) <= len(values) / 2:
                columns.append(Column(source, role, scale=factor * counts_per_mmhg))
                break
            notes.append(f"{source.label} is left out, since it is not an arterial or a cuff pressure in a known unit")
    return columns


def _find_accelerometer(sources: Sequence[Source], stretch: Values, notes: list[str]) -> list[Column]:
    """Three named axes, or three neighbouring columns without names whose vector has the length of gravity."""
    named = [next((source for source in sources if source.role == role), None) for role in ACC_ROLES]
    trios = [[axis for axis in named if axis]] if all(named) else []
    unnamed = [source for source in sources if source.role is None and not source.hinted]
    trios += [unnamed[i : i + 3] for i in range(len(unnamed) - 2) if unnamed[i + 2].index == unnamed[i].index + 2]
    for trio in (trio for trio in trios if len({(axis.pace, axis.group) for axis in trio}) == 1):
        vectors = np.column_stack([stretch[axis.index] for axis in trio])
        is_named = trio[0].role is not None
        if factor := (is_named and g_per_unit(trio[0].name)) or accelerometer_g_per_unit(vectors, is_named):
            return [Column(axis, s, scale=factor * ACC_COUNTS_PER_G) for axis, s in zip(trio, ACC_SIGNALS, strict=True)]
    if all(named):
        notes.append("the accelerometer is left out, since its unit is not known; name it, as in acc_x_g or acc_x_mg")
    return []


def accelerometer_g_per_unit(vectors: Floats, named: bool) -> float | None:
    """Gravity shows the unit: g, m/s², mg, or a power of two for a chip's counts. `None` if the length fits none."""
    if not len(vectors := vectors[np.isfinite(vectors).all(axis=1)]):
        return None
    length = float(np.median(np.linalg.norm(vectors, axis=1)))
    if named and length < 2.5:  # in g, perhaps with gravity taken out
        return 1.0
    units = min(_UNITS_PER_G if named else _UNITS_PER_G[:2], key=lambda units: abs(length / units - 1))
    if named:
        return 1 / units if abs(length / units - 1) < 0.4 else None
    # Optical signals are never negative, and three of them could have that length by chance.
    return 1 / units if abs(length / units - 1) < 0.15 and (vectors < 0).any() and vectors.std(axis=0).any() else None
