"""From an envelope to systolic and diastolic pressure: by fixed ratios, or by the pair of networks."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.cuff.envelope import ONE_Q15, PEAK_POINT, POINTS, STEP_MMHG, Envelope
from sphygmo_edge.cuff.smoothing import Counts
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import Bundle, load_bundle
from sphygmo_edge.inference.network import Network

Method = Callable[[Envelope], tuple[float, float]]
MAXIMUM_AMPLITUDE = "max-amplitude"
DEFAULT_METHOD = MAXIMUM_AMPLITUDE
KIND, ROLES, INPUT_NAME, OUTPUT_NAME = "cuff-ffnn", ("sbp", "dbp"), "envelope", "distance"


def maximum_amplitude(
    envelope: Envelope, systolic_percent: int = 55, diastolic_percent: int = 82
) -> tuple[float, float]:
    """Return the pressures, above and below the peak, at which the envelope first falls to these shares of it."""
    above_mmhg = _distance_mmhg(envelope.sizes_q15[PEAK_POINT:], systolic_percent)
    below_mmhg = _distance_mmhg(envelope.sizes_q15[PEAK_POINT::-1], diastolic_percent)
    return envelope.peak_mmhg + above_mmhg, envelope.peak_mmhg - below_mmhg


def _distance_mmhg(side_q15: Counts, percent: int) -> float:
    level_q15 = ONE_Q15 * percent // 100
    for point in range(1, len(side_q15)):
        before_q15, here_q15 = side_q15[point - 1 : point + 1].tolist()
        if here_q15 <= level_q15 < before_q15:
            tenths = 10 * STEP_MMHG * (before_q15 - level_q15) // (before_q15 - here_q15)
            return float((point - 1) * STEP_MMHG + tenths / 10)
    return (len(side_q15) - 1) * STEP_MMHG


@dataclass(frozen=True)
class DistanceScale:
    """A network's output of 0 is `centre_mmhg` from the envelope's peak, and each 1 adds `unit_mmhg`."""

    centre_mmhg: float
    unit_mmhg: float


@dataclass(frozen=True)
class FfnnSettings:
    sbp: DistanceScale
    dbp: DistanceScale


def network_inputs(envelope: Envelope) -> NDArray[np.float64]:
    """Scale the envelope to between -1 and 1.

    The point at the peak would always be 1, and so say nothing. It is given the peak's pressure instead.
    """
    inputs: NDArray[np.float64] = 2 * envelope.sizes_q15 / ONE_Q15 - 1
    inputs[PEAK_POINT] = min(max((envelope.peak_mmhg - 110) / 80, -1), 1)
    return inputs


def run_distance_network(network: Network, scale: DistanceScale, inputs: NDArray[np.float64]) -> float:
    return scale.centre_mmhg + scale.unit_mmhg * network.predict({INPUT_NAME: inputs[None]})[OUTPUT_NAME].item()


def load_cuff_bundle(name: str | Path) -> Bundle | None:
    """`name` is "max-amplitude", which has no bundle, or a bundle's name or folder."""
    if name != MAXIMUM_AMPLITUDE and name != KIND and not Path(name).exists():
        raise InputError(f"{name} is not a cuff method: give {MAXIMUM_AMPLITUDE}, {KIND} or a bundle's folder")
    return None if name == MAXIMUM_AMPLITUDE else load_bundle(name)


def load_method(name: str | Path = DEFAULT_METHOD) -> Method:
    return method_of(load_cuff_bundle(name))


def method_of(bundle: Bundle | None) -> Method:
    if bundle is None:
        return maximum_amplitude
    if bundle.manifest.kind != KIND:
        raise InputError(f"model {bundle.manifest.name} is of kind {bundle.manifest.kind!r}, which cannot read a cuff")
    settings = bundle.settings(FfnnSettings)
    sbp, dbp = (bundle.network(role, {INPUT_NAME: (1, POINTS)}, {OUTPUT_NAME: (1, 1)}) for role in ROLES)

    def networks(envelope: Envelope) -> tuple[float, float]:
        inputs = network_inputs(envelope)
        return (
            envelope.peak_mmhg + run_distance_network(sbp, settings.sbp, inputs),
            envelope.peak_mmhg + run_distance_network(dbp, settings.dbp, inputs),
        )

    return networks
