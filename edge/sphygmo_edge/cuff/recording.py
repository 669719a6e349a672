"""Cuff recordings as text tables."""

from pathlib import Path

import numpy as np

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG, MISSING, Channel, Samples, Signal, to_counts
from sphygmo_edge.errors import InputError
from sphygmo_edge.tables import read_table

_MAX_MMHG = 400
_MAX_S = 3600


def read_cuff_recording(path: Path) -> tuple[Channel, Samples]:
    """The columns are `time_s` and `cuff_mmhg`. Where time skips, the samples are missing."""
    rows = read_table(path, ("time_s", "cuff_mmhg"))
    if len(rows) < 2:
        raise InputError(f"{path} has no samples under its header")
    t_s, cuff_mmhg = np.array([(row.number("time_s"), row.number("cuff_mmhg")) for row in rows]).T
    steps_s = np.diff(t_s)
    if (steps_s <= 0).any():
        raise InputError(f"{rows[int((steps_s <= 0).argmax()) + 1].place}: the time does not go forward")
    if np.abs(cuff_mmhg).max() > _MAX_MMHG:
        raise InputError(
            f"{rows[int(np.abs(cuff_mmhg).argmax())].place}: no cuff holds {np.abs(cuff_mmhg).max():g} mmHg"
        )
    if t_s[-1] - t_s[0] > _MAX_S:
        raise InputError(f"{path} spans more than an hour; is its time really in seconds?")
    steps = np.where(steps_s > 2.5 * np.median(steps_s), np.rint(steps_s / np.median(steps_s)), 1).astype(np.int64)
    channel = Channel(Signal.CUFF, round(float(steps.sum() / (t_s[-1] - t_s[0])), 2))
    counts = np.full(steps.sum() + 1, MISSING, np.int32)
    counts[np.cumsum([0, *steps])] = to_counts(cuff_mmhg * CUFF_COUNTS_PER_MMHG)
    return channel, counts
