"""Simulated sweeps, driven by real arterial waveforms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG, RATE_HZ, Samples, to_counts
from sphygmo_train.data.records import ArterialLine
from sphygmo_train.data.reference import WINDOW_S, reference_windows
from sphygmo_train.models.cuff.arm import Arm, Floats, air_pressure_mmhg

_STRETCH_S = 120


@dataclass(frozen=True)
class SimulatedSweep:
    """`counts` are at 125 Hz. The truth is the arterial line's mean while the cuff crossed it."""

    counts: Samples
    sbp_mmhg: float
    dbp_mmhg: float


def simulate_sweeps(
    line: ArterialLine, count: int, rng: np.random.Generator, one_arm: bool
) -> Iterator[SimulatedSweep]:
    """`count` sweeps, each on a believable two minutes of the line. There are none if it has no such stretch.

    With `one_arm` all the sweeps are of the same simulated arm; otherwise each has a new one.
    """
    windows_mmhg = reference_windows(line)
    length = _STRETCH_S // WINDOW_S
    starts = [i for i in range(len(windows_mmhg) - length + 1) if not np.isnan(windows_mmhg[i : i + length]).any()]
    arm = Arm.draw(rng)
    t_s = np.arange(_STRETCH_S * RATE_HZ) / RATE_HZ
    for start in rng.choice(starts, count) if starts else ():
        first = round(start * WINDOW_S * line.rate_hz)
        part_mmhg = np.nan_to_num(line.pressure_mmhg[first : first + round(_STRETCH_S * line.rate_hz)])
        arterial_mmhg = np.interp(t_s, np.arange(len(part_mmhg)) / line.rate_hz, part_mmhg)
        arm = arm if one_arm else Arm.draw(rng)
        yield _one_sweep(t_s, arterial_mmhg, windows_mmhg[start : start + length], arm, rng)


def _one_sweep(
    t_s: Floats, arterial_mmhg: Floats, windows_mmhg: Floats, arm: Arm, rng: np.random.Generator
) -> SimulatedSweep:
    sbp_mmhg, dbp_mmhg = windows_mmhg[:6].mean(axis=0)
    top_mmhg = sbp_mmhg + rng.uniform(20, 60)
    # Drawn against the mean pressure, so that where a sweep stops does not give diastole away.
    bottom_mmhg = max(arterial_mmhg.mean() - rng.uniform(15, 70), 20)
    rate_mmhg_per_s = max(rng.uniform(2, 6), (top_mmhg - bottom_mmhg) / 100)
    air_mmhg = air_pressure_mmhg(t_s, top_mmhg, bottom_mmhg, rate_mmhg_per_s)
    falling = t_s > t_s[air_mmhg.argmax()]
    crossing = falling & (air_mmhg < sbp_mmhg + 5) & (air_mmhg > max(dbp_mmhg - 5, bottom_mmhg))
    sbp_mmhg, dbp_mmhg = windows_mmhg[(t_s[crossing] // WINDOW_S).astype(int)].mean(axis=0)

    end = int((falling & (air_mmhg < 1)).argmax()) or len(t_s)
    breath_mmhg = rng.uniform(0, 0.6) * np.sin(2 * np.pi * (rng.uniform(0.15, 0.4) * t_s[:end] + rng.random()))
    cuff_mmhg = arm.cuff_mmhg(air_mmhg[:end], arterial_mmhg[:end]) + breath_mmhg
    adc_step_mmhg = rng.choice([0.01, 0.05, 0.2, 0.5, 1.0])
    noisy_mmhg = cuff_mmhg + rng.normal(0, rng.uniform(0.01, 0.2) + adc_step_mmhg / 4, end)
    counts = to_counts(np.rint(noisy_mmhg / adc_step_mmhg) * adc_step_mmhg * CUFF_COUNTS_PER_MMHG)
    return SimulatedSweep(counts, float(sbp_mmhg), float(dbp_mmhg))
