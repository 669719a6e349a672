"""The measures of Paviglianiti et al. 2020 for a predicted pressure waveform."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.signals.fiducial_points import Q31_PER_MMHG, PressureBeat, WaveformReader
from sphygmo_train.data.reference import Floats
from sphygmo_train.examples.waveforms import Example
from sphygmo_train.float_model import Trained

_SETTLING = 2 * RATE_HZ


@dataclass(frozen=True)
class WaveformScore:
    """The errors of a model, and those of always guessing the training part's mean.

    The SBP and DBP errors are between pressures averaged over the whole stretch, which hides most of the error.
    """

    rmse_mmhg: float
    averaged_sbp_error_mmhg: float
    averaged_dbp_error_mmhg: float
    training_mean_rmse_mmhg: float
    training_mean_sbp_error_mmhg: float
    training_mean_dbp_error_mmhg: float


@dataclass(frozen=True)
class WaveformModel:
    trained: Trained
    output_mmhg: Callable[[Example], Floats]
    """Gives the wave for an example's inputs, without seeing its pressure. The output's moving mean is not applied."""


def read_waveform(pressure_mmhg: Floats, mean_samples: int) -> tuple[Floats, list[PressureBeat]]:
    """The device's moving mean and fiducial points, over the whole seconds of a waveform."""
    reader = WaveformReader(mean_samples)
    pressure_q31 = np.rint(np.clip(pressure_mmhg, -800, 800) * Q31_PER_MMHG).astype(np.int32)
    seconds = [
        reader.process(pressure_q31[i : i + RATE_HZ]) for i in range(0, len(pressure_q31) - RATE_HZ + 1, RATE_HZ)
    ]
    return np.concatenate([wave for wave, _ in seconds]) / Q31_PER_MMHG, [b for _, beats in seconds for b in beats]


def averaged_pressures_mmhg(beats: list[PressureBeat]) -> Floats:
    """The beats' mean SBP and DBP. They are NaN for a waveform without beats."""
    pressures_mmhg = [
        (b.systolic_peak.pressure_mmhg, b.foot.pressure_mmhg) for b in beats if b.foot.sample >= _SETTLING
    ]
    return np.asarray(np.mean(pressures_mmhg or [(np.nan, np.nan)], axis=0))


def delayed_like_mean(target_mmhg: Floats, mean_samples: int) -> Floats:
    """The target, delayed as much as the output's moving mean delays the output."""
    return np.roll(target_mmhg, (mean_samples - 1) // 2)


def score_same_record(
    output_mmhg: Callable[[Example], Floats], training: Example, test: Example, mean_samples: int
) -> WaveformScore:
    """Score a model's wave on `test`, after the output's moving mean of `mean_samples`. The first 2 s are left out."""
    smooth_mmhg, beats = read_waveform(output_mmhg(test), mean_samples)
    scored = np.flatnonzero(test.usable[: len(smooth_mmhg)])
    scored = scored[scored >= _SETTLING]
    target_mmhg = delayed_like_mean(test.target_mmhg, mean_samples)[scored]
    true_mmhg, trained_mmhg = (averaged_pressures_mmhg(read_waveform(e.target_mmhg, 1)[1]) for e in (test, training))

    def measures(waveform_mmhg: Floats, averaged_mmhg: Floats) -> list[float]:
        return [
            float(np.sqrt(np.mean((waveform_mmhg - target_mmhg) ** 2))),
            *np.abs(averaged_mmhg - true_mmhg).tolist(),
        ]

    mean_mmhg = training.target_mmhg[training.usable].mean(keepdims=True)
    return WaveformScore(
        *measures(smooth_mmhg[scored], averaged_pressures_mmhg(beats)), *measures(mean_mmhg, trained_mmhg)
    )
