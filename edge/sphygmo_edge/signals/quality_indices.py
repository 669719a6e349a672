"""What one second of a channel shows, whatever came before it."""

from itertools import starmap
from typing import NamedTuple

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, MISSING, RATE_HZ, Samples
from sphygmo_edge.dsp.gain import SWING_Q31
from sphygmo_edge.signals.front_end import Batch

_BRIDGED_PERCENT = 10
"""A second that lost no more of its samples than this is bridged; the held value stands in."""
_ON_RAIL_PERCENT = 20
_NEAR_PEAK_PERCENT, _NEAR_TROUGH_PERCENT = 30, 45
"""A noisy rail keeps this many samples within a 32nd of the swing of it. A slow pulse dwells in its trough too."""
_JOLT_Q31 = SWING_Q31 * 5 // 2
_MAX_TRAVEL = 12
"""How many times its own swing a PPG may travel in a second. A pulse of 200 a minute travels about 8."""


class QualityIndices(NamedTuple):
    """The first seven are 0 or 1."""

    lead_off: int
    gap: int
    on_rail: int
    hum: int
    jolt: int
    ragged: int
    flat: int
    swing_counts: int
    sharpness_percent: int
    """The steepest rise over the mean slope. A sine's is 157, and a pulse's is typically 350."""


def measure_quality(counts: Batch, inverted: bool, hums: list[bool], wave_q31: Samples) -> list[QualityIndices]:
    values, starts, sizes = counts
    lows, highs = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    swings_counts = np.where(lows > LEAD_OFF, highs.astype(np.int64) - lows, 0)
    low, high, near = np.array((lows, highs, swings_counts >> 5)).repeat(sizes, axis=1)
    rails = (values == low, values == high, values <= low + near, values >= high - near)
    totals = np.add.reduceat((values == LEAD_OFF, values == MISSING, *rails), starts, axis=1, dtype=np.int64)
    off, missing, at_low, at_high, near_low, near_high = 100 * totals
    near_peak, near_trough = (near_low, near_high) if inverted else (near_high, near_low)
    wave = wave_q31 >> 8
    swings, slopes = wave.max(axis=1) - wave.min(axis=1), wave[:, 1:] - wave[:, :-1]
    travels = np.abs(slopes).sum(axis=1)
    columns = (
        off > 0,
        missing > _BRIDGED_PERCENT * sizes,
        (np.maximum(at_low, at_high) > _ON_RAIL_PERCENT * sizes)
        | (near_peak > _NEAR_PEAK_PERCENT * sizes)
        | (near_trough > _NEAR_TROUGH_PERCENT * sizes),
        hums,
        swings > _JOLT_Q31 >> 8,
        travels > _MAX_TRAVEL * swings,
        lows == highs,
        swings_counts,
        100 * (RATE_HZ - 1) * slopes.max(axis=1).astype(np.int64) // (travels + 1),
    )
    return list(starmap(QualityIndices, np.array(columns).T.tolist()))
