"""Signal quality indices: what one second of a channel shows, whatever came before it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import LEAD_OFF, MISSING, RATE_HZ, Samples
from sphygmo_edge.checks import LEAD_OFF_MARKS, LOST_SAMPLES, Failure, Findings
from sphygmo_edge.dsp.gain import SWING_Q31
from sphygmo_edge.signals.front_end import Batch

RAW_OFFSET_SWINGS = 12
"""Raw light has a level of over this many times its swing."""
_ON_RAIL_PERCENT = 20
"""A second is clipped if more of its samples than this have exactly its highest or its lowest value."""
_NEAR_PEAK_PERCENT, _NEAR_TROUGH_PERCENT = 30, 45
"""It is also clipped, at a noisy rail, if this many lie within a 32nd of the swing from its peak or its trough.

The trough's limit is higher because a slow pulse dwells there too.
"""
_SWING_Q23 = SWING_Q31 >> 8
_HEADROOM_BITS = np.array(8, np.int32)
"""The wave is made this much smaller, which leaves room to add up its slopes."""


@dataclass(slots=True)
class PulseIndices:
    """The indices that only a PPG has. A swing is the distance from the lowest sample to the highest."""

    clipped: bool
    relative_swing: float
    """The swing, over the one that the gain expected."""
    travel: float
    """How many times its own swing the wave goes up and down. A pulse of 200 a minute travels about 8."""
    swing_counts: int
    """Before filtering and gain. It is 0 if samples were lost."""
    sharpness_percent: int
    """The steepest rise over the mean slope. A sine's is 157, and a pulse's is typically 350."""
    level_counts: int | None
    """The middle of the raw wave, unless samples were lost."""


def count_ranges(counts: Batch) -> tuple[list[int], list[int]]:
    """The lowest and the highest count of each second. The marks for lost samples are lower than any count."""
    values, starts, _ = counts
    return np.minimum.reduceat(values, starts).tolist(), np.maximum.reduceat(values, starts).tolist()


def find_loss(counts: Batch, second: int, findings: Findings) -> Failure | None:
    """Whether the sensor was off the skin in one second of the batch, or lost too many of its samples."""
    values = counts.values[counts.starts[second] :][: counts.sizes[second]]
    marked, lost = int(np.count_nonzero(values == LEAD_OFF)), int(np.count_nonzero(values == MISSING))
    return findings.fails(LEAD_OFF_MARKS, marked) or findings.fails(LOST_SAMPLES, 100 * lost / len(values))


def measure_pulse(counts: Batch, inverted: bool, wave_q31: Samples) -> list[PulseIndices]:
    """The indices of each second of a PPG, from its counts and from its rows after the gain."""
    wave = wave_q31 >> _HEADROOM_BITS
    slopes = wave[:, 1:] - wave[:, :-1]
    swings = (np.maximum.reduce(wave, 1) - np.minimum.reduce(wave, 1)).tolist()
    travels, rises = np.add.reduce(np.abs(slopes), 1, np.int32).tolist(), np.maximum.reduce(slopes, 1).tolist()
    indices = []
    for i, (low, on_low, near_low, near_high, on_high, high) in enumerate(_quantiles(counts, inverted)):
        swing_counts = high - low if low > LEAD_OFF else 0
        near = swing_counts >> 5
        clipped = on_low == low or on_high == high or near_low <= low + near or near_high >= high - near
        relative_swing, travel = swings[i] / _SWING_Q23, travels[i] / (swings[i] or 1)
        sharpness_percent = 100 * (RATE_HZ - 1) * rises[i] // (travels[i] + 1)
        level_counts = (near_low + near_high) // 2 if low > LEAD_OFF else None
        indices.append(PulseIndices(clipped, relative_swing, travel, swing_counts, sharpness_percent, level_counts))
    return indices


def _quantiles(counts: Batch, inverted: bool) -> list[list[int]]:
    """For each second: the lowest count, those at the four shares that tell of clipping, and the highest."""
    offsets, ranks = _ranks(tuple(counts.sizes.tolist()), inverted)
    # Each second is raised above the one before, so that one sort orders them all. The cast takes that off again.
    ordered = offsets.repeat(counts.sizes) + counts.values
    ordered.sort()
    quantiles: list[list[int]] = ordered.take(ranks).astype(np.int32).tolist()
    return quantiles


@lru_cache(maxsize=64)
def _ranks(sizes: tuple[int, ...], inverted: bool) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    near_percents = (
        (_NEAR_PEAK_PERCENT, _NEAR_TROUGH_PERCENT) if inverted else (_NEAR_TROUGH_PERCENT, _NEAR_PEAK_PERCENT)
    )
    lengths = np.array(sizes, np.int64)[:, None]
    ends = lengths.cumsum(0)
    from_lowest = ends - lengths + lengths * (0, _ON_RAIL_PERCENT, near_percents[0]) // 100
    from_highest = ends - 1 - lengths * (near_percents[1], _ON_RAIL_PERCENT, 0) // 100
    return np.arange(len(sizes), dtype=np.int64) << 32, np.hstack((from_lowest, from_highest))
