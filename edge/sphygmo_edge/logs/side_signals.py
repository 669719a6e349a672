"""The signals that may lie beside a log's PPG and ECG: an accelerometer, a cuff's pressure and an artery's."""

import re
from collections.abc import Sequence

import numpy as np

from sphygmo_edge.channels import (
    ACC_COUNTS_PER_G,
    ACC_SIGNALS,
    CUFF_COUNTS_PER_MMHG,
    Signal,
)
from sphygmo_edge.logs.plan import ARTERIAL, Column
from sphygmo_edge.logs.roles import ACC_ROLES
from sphygmo_edge.logs.rows import Floats
from sphygmo_edge.logs.sampling import Candidate, Values
from sphygmo_edge.logs.units import GRAVITY_M_S2, RAW_UNITS, g_per_unit, mmhg_per_unit

MAX_MMHG = 400
_PULSE_MMHG = 15
"""An artery's pressure swings by more than this in every second, and a cuff's does not."""
_UNITS_PER_G = (1, GRAVITY_M_S2, 1000, *(2**bits for bits in (6, 7, 8, 9, 11, 12, 13, 14)))


def is_raw_pressure(name: str) -> bool:
    """Whether the name says volts or counts, and no unit of pressure."""
    return mmhg_per_unit(name) is None and bool(re.search(rf"(^|_)({RAW_UNITS})\d*($|_)", name))


def find_pressures(sources: Sequence[Candidate], stretch: Values, notes: list[str]) -> list[Column]:
    """A column called only "pressure" may be a cuff's, an artery's, or a barometer's."""
    found: dict[str, Column] = {}
    for source in (source for source in sources if source.role in (ARTERIAL, Signal.CUFF)):
        role, factor = source.role or "", mmhg_per_unit(source.name) or 1
        mmhg = stretch[source.index][np.isfinite(stretch[source.index])] * factor
        if is_raw_pressure(source.name) or np.count_nonzero(mmhg > MAX_MMHG) > len(mmhg) / 2:
            notes.append(f"{source.label} is left out, since it is not an arterial or a cuff pressure in a known unit")
            continue
        if not source.hinted and "cuff" not in source.name and len(mmhg) and mmhg.min() > _PULSE_MMHG:
            seconds = np.array_split(mmhg, max(len(mmhg) // round(source.pace.rate_hz), 1))
            role = ARTERIAL if np.median(list(map(np.ptp, seconds))) > _PULSE_MMHG else role
        found.setdefault(role, Column(source, role, scale=factor * (1 if role == ARTERIAL else CUFF_COUNTS_PER_MMHG)))
    return list(found.values())


def find_accelerometer(sources: Sequence[Candidate], stretch: Values, notes: list[str]) -> list[Column]:
    """Three named axes, or three neighbouring columns without names whose vector has the length of gravity."""
    named = [next((source for source in sources if source.role == role), None) for role in ACC_ROLES]
    trios = [[axis for axis in named if axis]] if all(named) else []
    unnamed = [source for source in sources if source.role is None and not source.hinted]
    if len(sources) > 3:  # otherwise one of the three must be the PPG
        trios += [unnamed[i : i + 3] for i in range(len(unnamed) - 2) if unnamed[i + 2].index == unnamed[i].index + 2]
    for trio in (trio for trio in trios if len({(axis.pace.rate_hz, axis.group) for axis in trio}) == 1):
        length = min(len(stretch[axis.index]) for axis in trio)
        vectors = np.column_stack([stretch[axis.index][:length] for axis in trio])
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
    # Without names, gravity must also keep its direction, or any three waves of about that size would pass.
    length = float(np.median(np.linalg.norm(vectors, axis=1)) if named else np.linalg.norm(vectors.mean(axis=0)))
    if named and length < 2.5:  # in g, perhaps with gravity taken out
        return 1.0
    units = min(_UNITS_PER_G if named else _UNITS_PER_G[:2], key=lambda units: abs(length / units - 1))
    if named:
        return 1 / units if abs(length / units - 1) < 0.4 else None
    # Optical signals are never negative, and three of them could have that length by chance.
    return 1 / units if abs(length / units - 1) < 0.15 and (vectors < 0).any() and vectors.std(axis=0).any() else None
