"""Signal quality indices: what one second of a channel shows, whatever came before it."""

from typing import NamedTuple

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, MISSING, RATE_HZ, Samples
from sphygmo_edge.dsp.gain import SWING_Q31
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.front_end import Batch

_BRIDGED_PERCENT = 10
"""A second that lost no more of its samples than this is still used. The last valid value stands in for them."""
_ON_RAIL_PERCENT = 20
"""A second is clipped if more of its samples than this have exactly its highest or its lowest value."""
_NEAR_PEAK_PERCENT, _NEAR_TROUGH_PERCENT = 30, 45
"""It is also clipped, at a noisy rail, if this many lie within a 32nd of the swing from its peak or its trough.

The trough's limit is higher because a slow pulse dwells there too.
"""
_JOLT_Q31 = SWING_Q31 * 5 // 2
_MAX_TRAVEL = 12
"""How many times its own swing a PPG may travel up and down in a second. A pulse of 200 a minute travels about 8."""


class PulseIndices(NamedTuple):
    """The indices that only a PPG has. A swing is the distance from the lowest sample to the highest."""

    clipped: bool
    jolt: bool
    """Whether the swing is far larger than the gain expected."""
    ragged: bool
    """Whether the wave goes up and down more than any pulse does."""
    swing_counts: int
    """Before filtering and gain. It is 0 if samples were lost."""
    sharpness_percent: int
    """The steepest rise over the mean slope. A sine's is 157, and a pulse's is typically 350."""


def count_ranges(counts: Batch) -> tuple[list[int], list[int]]:
    """The lowest and the highest count of each second. The marks for lost samples are lower than any count."""
    values, starts, _ = counts
    return np.minimum.reduceat(values, starts).tolist(), np.maximum.reduceat(values, starts).tolist()


def find_loss(counts: Batch, second: int) -> Status | None:
    """Whether the sensor was off the skin in one second of the batch, or lost too many of its samples."""
    values = counts.values[counts.starts[second] :][: counts.sizes[second]]
    if np.count_nonzero(values == LEAD_OFF):
        return Status.LEAD_OFF
    return Status.NO_SIGNAL if 100 * np.count_nonzero(values == MISSING) > _BRIDGED_PERCENT * len(values) else None


def measure_pulse(
    counts: Batch, lows: list[int], highs: list[int], inverted: bool, wave_q31: Samples
) -> list[PulseIndices]:
    """The indices of each second of a PPG, from its counts, their `count_ranges`, and its rows after the gain."""
    swings_counts = [high - low if low > LEAD_OFF else 0 for low, high in zip(lows, highs, strict=True)]
    clipped = _find_clipping(counts, lows, highs, swings_counts, inverted)
    wave = wave_q31 >> 8  # which leaves room to add up the slopes
    slopes = wave[:, 1:] - wave[:, :-1]
    swings = (np.maximum.reduce(wave, 1) - np.minimum.reduce(wave, 1)).tolist()
    travels, rises = np.add.reduce(np.abs(slopes), 1, np.int32).tolist(), np.maximum.reduce(slopes, 1).tolist()
    return [
        PulseIndices(
            on_rail,
            swing > _JOLT_Q31 >> 8,
            travel > _MAX_TRAVEL * swing,
            swing_counts,
            100 * (RATE_HZ - 1) * rise // (travel + 1),
        )
        for on_rail, swing, travel, swing_counts, rise in zip(
            clipped, swings, travels, swings_counts, rises, strict=True
        )
    ]


def _find_clipping(counts: Batch, lows: list[int], highs: list[int], swings: list[int], inverted: bool) -> list[bool]:
    """Counts the samples at or under four levels: the lowest, just over it, just under the highest, and all but it."""
    values, starts, sizes = counts
    levels: list[int] = []
    for low, high, swing in zip(lows, highs, swings, strict=True):
        under_highest = high - 1 if high > MISSING else high
        levels += low, low + (swing >> 5), under_highest - (swing >> 5), under_highest
    under = values <= np.array(levels, np.int32).reshape(-1, 4).T.repeat(sizes, axis=1)
    totals = np.add.reduceat(under.view(np.uint8), starts, 1, np.uint16).tolist()
    low_percent, high_percent = (
        (_NEAR_PEAK_PERCENT, _NEAR_TROUGH_PERCENT) if inverted else (_NEAR_TROUGH_PERCENT, _NEAR_PEAK_PERCENT)
    )
    return [
        100 * near_low > low_percent * size
        or 100 * (size - not_near_high) > high_percent * size
        or 100 * at_low > _ON_RAIL_PERCENT * size
        or 100 * (size - not_at_high) > _ON_RAIL_PERCENT * size
        for size, at_low, near_low, not_near_high, not_at_high in zip(sizes.tolist(), *totals, strict=True)
    ]
