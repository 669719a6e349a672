"""Measuring an integer model against the float model that it came from, and the limits that it must meet."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.errors import Refusal
from sphygmo_edge.inference.network import Floats, Network
from sphygmo_quantize.converter import Samples

MAX_ERROR_MMHG = 1.0
_TIMED_RUNS = 200


@dataclass(frozen=True)
class Quantized:
    """Converted networks and their typical inputs, by role, with the error against float, or NaN if not known."""

    contents: Mapping[str, bytes]
    samples: Mapping[str, Samples]
    sbp_mae_mmhg: float
    dbp_mae_mmhg: float
    method: str
    """How that error was measured, in words."""


def check_integer(quantized: Quantized) -> None:
    for role, content in quantized.contents.items():
        if floats := Network(content).non_integer_tensors():
            raise Refusal(f"network {role} keeps a tensor that is not an integer: {floats[0]}")


def check_quantized(quantized: Quantized, remedy: str, max_error_mmhg: float = MAX_ERROR_MMHG) -> None:
    check_integer(quantized)
    if not (quantized.sbp_mae_mmhg <= max_error_mmhg and quantized.dbp_mae_mmhg <= max_error_mmhg):
        raise Refusal(
            f"the integer model is {quantized.sbp_mae_mmhg:.2f} / {quantized.dbp_mae_mmhg:.2f} mmHg from the float "
            f"one, over the limit of {max_error_mmhg:g}; {remedy}"
        )


def latency_us(network: Network) -> float:
    """The median time of one run on this computer."""
    inputs = {name: np.zeros(spec.shape, spec.dtype) for name, spec in network.inputs.items()}
    times_s: list[float] = []
    while len(times_s) < _TIMED_RUNS and sum(times_s) < 1:
        started_s = time.perf_counter()
        network.run(inputs)
        times_s.append(time.perf_counter() - started_s)
    return float(np.median(times_s)) * 1e6


def compare_pressures(ours_mmhg: Floats, float_mmhg: Floats) -> tuple[float, float]:
    """The MAE in SBP and DBP, which are the first two columns."""
    sbp_mae_mmhg, dbp_mae_mmhg = np.abs(ours_mmhg - float_mmhg).mean(axis=0)[:2].tolist()
    return sbp_mae_mmhg, dbp_mae_mmhg


def compare_waveforms(
    ours_mmhg: Sequence[Floats], float_mmhg: Sequence[Floats], mean_samples: int
) -> tuple[float, float, str]:
    """The MAE in SBP and DBP, and the method in words."""
    errors_mmhg = [_beat_errors_mmhg(*pair, mean_samples) for pair in zip(ours_mmhg, float_mmhg, strict=True)]
    sbp_mae_mmhg, dbp_mae_mmhg = np.abs(np.vstack(errors_mmhg)).mean(axis=0).tolist()
    minutes = len(float_mmhg[0]) / RATE_HZ / 60
    return sbp_mae_mmhg, dbp_mae_mmhg, f"beat by beat, over {len(float_mmhg)} free runs of {minutes:g} minutes"


def _beat_errors_mmhg(ours_mmhg: Floats, float_mmhg: Floats, mean_samples: int) -> Floats:
    """Pair each beat of the float wave with the nearest of the integer wave. With no beats, the error is infinite."""
    from sphygmo_train.scoring.waveform_scores import read_waveform  # needs SciPy, which `import` can do without

    ours, theirs = (
        np.array([(b.systolic_peak.sample, b.systolic_peak.pressure_mmhg, b.foot.pressure_mmhg) for b in beats])
        for _, beats in (read_waveform(ours_mmhg, mean_samples), read_waveform(float_mmhg, mean_samples))
    )
    if not len(ours) or not len(theirs):
        return np.full((1, 2), np.inf)
    nearest = np.abs(theirs[:, :1] - ours[:, 0]).argmin(axis=1)
    return np.asarray(ours[nearest, 1:] - theirs[:, 1:])
