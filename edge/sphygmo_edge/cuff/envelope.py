"""The envelope: the size of the pulses against the cuff's pressure, smoothed and sampled at 41 points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG as MMHG
from sphygmo_edge.cuff.oscillations import Oscillations
from sphygmo_edge.cuff.smoothing import Counts, centred_mean
from sphygmo_edge.cuff.steps import LAST_HOLD_MMHG
from sphygmo_edge.cuff.sweep import Sweep
from sphygmo_edge.cuff_result import Cause, SweepRefused

POINTS, STEP_MMHG, PEAK_POINT = 41, 3, 16
ONE_Q15 = 2**15
_SPAN_POINTS = 5
_FLOOR_PERCENT = 10
_MAX_TOP_PERCENT = 60
"""Pulses larger than this share of the peak, at the highest pressure, show that the artery never closed."""
_MAX_BOTTOM_PERCENT = 95
"""Pulses that have not shrunk to this share, at the lowest pressure, show that the sweep ended above diastole."""


@dataclass(frozen=True)
class Envelope:
    """`sizes_q15` holds each size as a share of the largest, with 32768 for 1, in the order of rising pressure.

    Point 16 lies at `peak_mmhg`. `peak_size` is the largest size, in thousandths of a mmHg.
    """

    sizes_q15: Counts
    peak_mmhg: int
    peak_size: int

    @property
    def pressures_mmhg(self) -> NDArray[np.int64]:
        return self.peak_mmhg + STEP_MMHG * (np.arange(POINTS) - PEAK_POINT)


def build_envelope(sweep: Sweep, oscillations: Oscillations) -> Envelope:
    pressures, sizes = oscillations.cuff_pressures[oscillations.kept], oscillations.sizes[oscillations.kept]
    low_mmhg, curve = _on_every_mmhg(pressures, sizes)
    curve = np.maximum(centred_mean(curve, _SPAN_POINTS * STEP_MMHG), 1)
    peak, largest = int(curve.argmax()), int(curve.max())
    if 100 * curve[peak:].min() > _MAX_TOP_PERCENT * largest:
        top_mmhg = int(sweep.pressure.max()) // MMHG
        raise SweepRefused(
            Cause.BELOW_SYSTOLE, f"the cuff was not pumped above systole: pulses are still strong at {top_mmhg} mmHg"
        )
    if 100 * curve[: peak + 1].min() > _MAX_BOTTOM_PERCENT * largest:
        if low_mmhg <= LAST_HOLD_MMHG:
            words = f"the pressure is below what the sweep can read: pulses are still strong at {low_mmhg} mmHg"
            raise SweepRefused(Cause.BELOW_RANGE, words)
        if sweep.broken_off:
            raise SweepRefused(
                Cause.LEAK, f"a leak or an early release: the pressure was lost at {low_mmhg} mmHg, above diastole"
            )
        raise SweepRefused(Cause.INCOMPLETE, f"the sweep reaches down only to {low_mmhg} mmHg, above diastole")

    # The peak is taken as the centre of the envelope's top 5 %, which noise moves less than its highest point.
    excess = np.maximum(curve - largest * _MAX_BOTTOM_PERCENT // 100, 0)
    centre = int((2 * excess @ np.arange(len(curve)) + excess.sum()) // (2 * excess.sum()))
    wanted = centre + STEP_MMHG * (np.arange(POINTS) - PEAK_POINT)
    inside = np.clip(wanted, 0, len(curve) - 1)
    parabola = largest - (largest - curve[inside]) * (wanted - peak) ** 2 // np.maximum((inside - peak) ** 2, 1)
    filled = np.maximum(parabola, np.minimum(curve[inside], largest * _FLOOR_PERCENT // 100))
    return Envelope(filled * ONE_Q15 // largest, low_mmhg + centre, largest)


def _on_every_mmhg(pressures: Counts, sizes: Counts) -> tuple[int, Counts]:
    """Return the lowest pressure in mmHg, and the pulses' mean size at each whole mmHg from there up.

    Pressures that have no pulse are filled in by straight lines.
    """
    levels_mmhg, group = np.unique((pressures + MMHG // 2) // MMHG, return_inverse=True)
    if len(levels_mmhg) < 3:
        raise SweepRefused(Cause.NO_PULSE, "no pulse through most of the sweep")
    means = np.array([sizes[group == i].sum() // np.count_nonzero(group == i) for i in range(len(levels_mmhg))])
    grid_mmhg = np.arange(levels_mmhg[0], levels_mmhg[-1] + 1)
    upper = np.clip(np.searchsorted(levels_mmhg, grid_mmhg), 1, len(levels_mmhg) - 1)
    rise, run = means[upper] - means[upper - 1], levels_mmhg[upper] - levels_mmhg[upper - 1]
    return int(levels_mmhg[0]), means[upper - 1] + rise * (grid_mmhg - levels_mmhg[upper - 1]) // run
