"""From the first rows of a log to the signals in it: their columns, rates, scales and polarity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG, LEAD_OFF, MMHG_PER_KPA, Channel, Samples, Signal, to_counts
from sphygmo_edge.errors import InputError
from sphygmo_edge.text import roles as kinds
from sphygmo_edge.text.roles import PPG_ROLES, SKIP, TIME, Floats, Hints
from sphygmo_edge.text.timing import Pace, measure_pace, mend_times, tidy_rate_hz, time_unit_s

LEAD_OFF_VALUE = -np.inf
_JUDGED_S = 60
_SPARSE_SHARE = 0.6
_SWING_COUNTS = 2**13
_STRETCH_S, _LASTING_STRETCHES, _DEAD_SHARE = 2, 9, 1 / 30


@dataclass(frozen=True)
class Column:
    index: int
    label: str
    role: str
    pace: Pace
    sparse: bool
    """Whether it is slower than the rows, so that an empty cell is no sample at all, not a lost one."""
    inverted: bool
    offset: float
    scale: float

    @property
    def channel(self) -> Channel:
        signal = Signal.PPG if self.role in PPG_ROLES else Signal.ECG if self.role == "ecg" else Signal.CUFF
        return Channel(signal, self.pace.rate_hz, self.inverted)

    def counts(self, values: Floats) -> Samples:
        return np.where(values == LEAD_OFF_VALUE, LEAD_OFF, to_counts((values - self.offset) * self.scale)).astype(
            np.int32
        )

    def __str__(self) -> str:
        name = "PPG" if self.role in PPG_ROLES else self.role.upper()
        polarity = (", upside down" if self.inverted else ", upright") if self.role in PPG_ROLES else ""
        return f"{name} is {self.label}, {self.pace.rate_hz:g} Hz{polarity}"


@dataclass(frozen=True)
class Plan:
    columns: list[Column]
    time_index: int | None
    time_unit_s: float


def plan_columns(
    names: Sequence[str], head: Floats, clock_index: int | None, hints: Hints, unnamed: str | None
) -> Plan:
    """`head` is rows × columns. A column that no name explains is taken as `unnamed`, or else judged by its samples."""
    roles = [TIME if i == clock_index else kinds.role_of_name(name) for i, name in enumerate(names)]
    if TIME not in roles and roles[0] is None and len(roles) > 1 and _looks_like_time(head[:, 0]):
        roles[0] = TIME
    if hints.columns is not None:
        roles = kinds.hinted_roles(hints.columns, roles)
    timed = [i for i, role in enumerate(roles) if role == TIME and np.isfinite(head[:, i]).mean() > 0.9]
    time_index = timed[0] if timed and hints.rate_hz is None else None
    if time_index is not None:
        times = mend_times(head[:, time_index])
        unit_s = 1.0 if time_index == clock_index else time_unit_s(names[time_index], times)
        times_s = times * unit_s
    elif hints.rate_hz is not None:
        unit_s, times_s = 1.0, np.arange(len(head)) / hints.rate_hz
    else:
        raise InputError("it has no timestamps, so its sampling rate is not known: give --rate HZ")

    found: dict[str, Column] = {}
    by_name = {"ppg" if role in PPG_ROLES else role for role in roles}
    for index, role in enumerate(roles):
        filled = np.isfinite(head[:, index])
        if role in (TIME, SKIP) or filled.sum() < 10:
            continue
        sparse = bool(np.mean(np.diff(np.flatnonzero(filled)) == 1) < _SPARSE_SHARE)
        pace = measure_pace(times_s[filled] if sparse else times_s)
        pace = Pace(tidy_rate_hz(pace.rate_hz), pace.gap_s)
        values = _once_alive(head[filled, index], pace)[: max(round(_JUDGED_S * pace.rate_hz), 10)]
        if role is None:
            Channel(Signal.PPG, pace.rate_hz)  # refuses a rate that cannot be judged
        settled = role or unnamed or kinds.role_of_samples(values, pace.rate_hz)
        # Of two unnamed pulse columns the later is used, since sketches print red before infrared.
        if (role is not None and settled not in found) or (
            role is None and settled not in by_name and (settled == "ppg" or settled not in found)
        ):
            label = f"column {index + 1}" + (f" ({names[index]})" if names[index] else "")
            found[settled] = Column(
                index, label, settled, pace, sparse, *_reading_of(settled, names[index], values, pace, hints)
            )
    ppg = next((role for role in PPG_ROLES if role in found), None)
    return Plan([found[role] for role in (ppg, "ecg", "abp", "cuff") if role in found], time_index, unit_s)


def _looks_like_time(values: Floats) -> bool:
    """A column that counts in ones may be a sample number, so it is not taken for milliseconds."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps) > 2 and (steps >= 0).all() and steps.sum() > 0 and np.mean(steps == 1) < 0.99)


def _once_alive(values: Floats, pace: Pace) -> Floats:
    """Without a long start that is far quieter than what follows, as before a finger is put on."""
    length = max(round(_STRETCH_S * pace.rate_hz), 1)
    swings = np.ptp(values[: len(values) // length * length].reshape(-1, length), axis=1)
    if len(swings) <= _LASTING_STRETCHES:
        return values
    lasting = np.median(sliding_window_view(swings, _LASTING_STRETCHES), axis=1)
    first = int(np.argmax(lasting >= _DEAD_SHARE * lasting.max()))
    return values[(first + _LASTING_STRETCHES // 2 + 1) * length :] if first else values


def _reading_of(role: str, name: str, values: Floats, pace: Pace, hints: Hints) -> tuple[bool, float, float]:
    """Polarity, offset and scale. Pressures keep their unit; other signals get a power of two that suits 24 bits."""
    if role in ("abp", "cuff"):
        return False, 0.0, (MMHG_PER_KPA if "kpa" in name else 1) * (CUFF_COUNTS_PER_MMHG if role == "cuff" else 1)
    inverted = role in PPG_ROLES and (
        kinds.is_inverted(values, pace.rate_hz) if hints.inverted is None else hints.inverted
    )
    low, middle, high = np.percentile(values, (2, 50, 98), method="nearest").tolist()
    swing = max(high - low, abs(middle) / 256) or 1.0
    # Whole numbers are a sensor's own counts, and a finger put on later needs all their range.
    most = 0 if high > low and (values == np.rint(values)).all() else 200
    return inverted, middle, 2.0 ** np.clip(np.floor(np.log2(_SWING_COUNTS) - np.log2(swing)), -200, most)
