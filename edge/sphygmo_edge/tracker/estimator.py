"""The tracker on the device."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sphygmo_edge.bundle import Bundle
from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimator import Observation, Pairing, Pressure, Values
from sphygmo_edge.network import Network
from sphygmo_edge.pairing import KEPT_PAIRINGS
from sphygmo_edge.signal_path import Second
from sphygmo_edge.tracker.comparison import CHANGE_NAME, CHANGE_WIDTH, CONTEXT_NAME, CONTEXT_WIDTH, compare
from sphygmo_edge.tracker.features import FEATURES, SLOW_ARRIVAL, SLOW_S, PulseObserver

NETWORK_ROLE = "network"
MOVE_NAME, TRUST_NAME, MARGIN_NAME = "move", "trust", "margin"
"""The outputs for each calibration: the change in SBP and DBP, the log of its weight, and the margins."""
MIN_MARGIN_MMHG = 2.0


def run_network(network: Network, inputs: Mapping[str, Values]) -> dict[str, Values]:
    outputs = network.run({name: spec.quantize(inputs[name][None]) for name, spec in network.inputs.items()})
    return {name: spec.dequantize(outputs[name][0]) for name, spec in network.outputs.items()}


def blend(outputs: Mapping[str, Values], cuffs_mmhg: Values) -> tuple[Values, Values]:
    """Each calibration plus its move is a guess. Gives their weighted mean and margins. Leading axes are a batch."""
    there = cuffs_mmhg == cuffs_mmhg
    weights = np.exp(np.minimum(np.maximum(outputs[TRUST_NAME], -30), 30)) * there
    total = np.add.reduce(weights, axis=-2)
    pressure_mmhg = np.add.reduce(weights * (cuffs_mmhg + outputs[MOVE_NAME]), axis=-2, where=there) / total
    return pressure_mmhg, np.maximum(np.add.reduce(weights * outputs[MARGIN_NAME], axis=-2) / total, MIN_MARGIN_MMHG)


class TrackerEstimator:
    waveform_q31 = None

    def __init__(self, bundle: Bundle) -> None:
        if bundle.manifest.signals != (Signal.PPG,):
            raise InputError(f"model {bundle.manifest.name} must need the PPG alone")
        inputs = {CHANGE_NAME: (1, KEPT_PAIRINGS, CHANGE_WIDTH), CONTEXT_NAME: (1, KEPT_PAIRINGS, CONTEXT_WIDTH)}
        outputs = {
            name: (1, KEPT_PAIRINGS, width) for name, width in ((MOVE_NAME, 2), (TRUST_NAME, 1), (MARGIN_NAME, 2))
        }
        self._network = bundle.network(NETWORK_ROLE, inputs, outputs)
        self._observer = PulseObserver()
        self._pairings: Sequence[Pairing] = ()
        self._known: Values = np.zeros((0, 0))

    def observe(self, second: Second, good: bool) -> list[Observation]:
        return self._observer.process(second)

    def pressure(self, now: Values, pairings: Sequence[Pairing], t_s: float) -> Pressure | None:
        if not pairings or len(pairings[-1].anchor) != FEATURES:
            return None
        newest = pairings[-1]
        if t_s - newest.calibration.t_s <= SLOW_S and math.isnan(newest.anchor[SLOW_ARRIVAL]):
            # A calibration soon after the start takes the first slow arrival time that there is.
            newest.anchor[SLOW_ARRIVAL], self._pairings = now[SLOW_ARRIVAL], ()
        if pairings is not self._pairings:
            self._pairings, self._known = pairings, np.full((KEPT_PAIRINGS, 3 + FEATURES), np.nan)
            for row, pairing in enumerate(pairings[::-1][:KEPT_PAIRINGS]):
                self._known[row] = (*vars(pairing.calibration).values(), *pairing.anchor)
        times_s, cuffs_mmhg, anchors = self._known[:, 0], self._known[:, 1:3], self._known[:, 3:]
        outputs = run_network(self._network, compare(now, anchors, cuffs_mmhg, t_s - times_s))
        pressure_mmhg, margins_mmhg = blend(outputs, cuffs_mmhg)
        sbp_mmhg, dbp_mmhg = pressure_mmhg.tolist()
        return Pressure(sbp_mmhg, dbp_mmhg, dbp_mmhg + (sbp_mmhg - dbp_mmhg) / 3, *margins_mmhg.tolist())
