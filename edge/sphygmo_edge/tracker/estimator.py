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
from sphygmo_edge.tracker.comparison import CHANGE_NAME, CHANGE_WIDTH, CONTEXT_NAME, CONTEXT_WIDTH, Comparison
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
    there = cuffs_mmhg[..., :1] > 0
    weights = (np.exp(outputs[TRUST_NAME]) * there).swapaxes(-1, -2)
    guesses_mmhg = np.concatenate((np.fmax(cuffs_mmhg, 0) + outputs[MOVE_NAME], outputs[MARGIN_NAME], there), axis=-1)
    sums = (weights @ guesses_mmhg)[..., 0, :]
    means_mmhg = sums / sums[..., 4:]
    return means_mmhg[..., :2], np.maximum(means_mmhg[..., 2:4], MIN_MARGIN_MMHG)


class _Known:
    """The calibrations as rows, newest first."""

    def __init__(self, pairings: Sequence[Pairing]) -> None:
        rows = np.full((KEPT_PAIRINGS, 3 + FEATURES), np.nan)
        for row, pairing in enumerate(pairings[::-1][:KEPT_PAIRINGS]):
            rows[row] = (*vars(pairing.calibration).values(), *pairing.anchor)
        self.pairings, self.times_s, self.cuffs_mmhg = pairings, rows[:, 0].copy(), rows[:, 1:3].copy()
        self.comparison = Comparison(rows[:, 3:], self.cuffs_mmhg)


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
        self._known: _Known | None = None

    def observe(self, second: Second, good: bool) -> list[Observation]:
        return self._observer.process(second)

    def pressure(self, now: Values, pairings: Sequence[Pairing], t_s: float) -> Pressure | None:
        if not pairings or len(pairings[-1].anchor) != FEATURES:
            return None
        newest = pairings[-1]
        if (
            t_s - newest.calibration.t_s <= SLOW_S
            and math.isnan(newest.anchor[SLOW_ARRIVAL])
            and not math.isnan(now[SLOW_ARRIVAL])
        ):
            # A calibration soon after the start takes the first slow arrival time that there is.
            newest.anchor[SLOW_ARRIVAL], self._known = now[SLOW_ARRIVAL], None
        if self._known is None or self._known.pairings is not pairings:
            self._known = _Known(pairings)
        outputs = run_network(self._network, self._known.comparison.inputs(now, t_s - self._known.times_s))
        pressure_mmhg, margins_mmhg = blend(outputs, self._known.cuffs_mmhg)
        sbp_mmhg, dbp_mmhg = pressure_mmhg.tolist()
        return Pressure(sbp_mmhg, dbp_mmhg, dbp_mmhg + (sbp_mmhg - dbp_mmhg) / 3, *margins_mmhg.tolist())
