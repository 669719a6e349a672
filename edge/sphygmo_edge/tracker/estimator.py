"""The tracker on the device."""

from collections.abc import Sequence

import numpy as np

from sphygmo_edge.bundle import Bundle
from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimator import Observation, Pairing, Pressure, Values, middle_half_mean
from sphygmo_edge.pairing import KEPT_PAIRINGS
from sphygmo_edge.signal_path import Second
from sphygmo_edge.tracker.comparison import INPUT_SHAPES, UNITS_MMHG, Comparison, TrackerSettings
from sphygmo_edge.tracker.features import FEATURES, PulseObserver

NETWORK_ROLE, OUTPUT_NAME = "network", "guesses"
MOVE, MARGIN, TRUST = slice(0, 2), slice(2, 4), slice(4, 6)
"""The output for each calibration, in pairs of SBP and DBP: the change since, the margin less one, and its weight."""
TRUST_GAIN = 3
"""The weight is e to the power of this times the output."""
_MIN_MARGIN_MMHG = 2.0
_OUTPUT_GAINS = np.concatenate((UNITS_MMHG, UNITS_MMHG, (TRUST_GAIN, TRUST_GAIN)))


class Blend:
    """Each calibration plus its move is a guess; these are weighed together. Leading axes are a batch."""

    def __init__(self, cuffs_mmhg: Values) -> None:
        absent = np.isnan(cuffs_mmhg)
        self._offsets = np.concatenate(
            (np.nan_to_num(cuffs_mmhg), np.broadcast_to(UNITS_MMHG, absent.shape), np.where(absent, -np.inf, 0)),
            axis=-1,
        )

    def pressures_and_margins_mmhg(self, outputs: Values) -> Values:
        """SBP, DBP, and the margin of each."""
        guesses = outputs * _OUTPUT_GAINS + self._offsets
        weights = np.exp(guesses[..., TRUST])
        guesses[..., TRUST] = 1
        sums = (guesses * np.concatenate((weights, weights, weights), axis=-1)).sum(axis=-2)
        means_mmhg: Values = sums[..., :4] / sums.take((4, 5, 4, 5), axis=-1)
        return means_mmhg


class _Known:
    """The calibrations as rows, newest first."""

    def __init__(self, settings: TrackerSettings, pairings: Sequence[Pairing]) -> None:
        rows = np.full((KEPT_PAIRINGS, 3 + FEATURES), np.nan)
        for row, pairing in enumerate(pairings[::-1][:KEPT_PAIRINGS]):
            rows[row] = (*vars(pairing.calibration).values(), *pairing.anchor)
        self.pairings, self.times_s = pairings, rows[:, 0].copy()
        self.comparison, self.blend = Comparison(settings, rows[:, 3:], rows[:, 1:3]), Blend(rows[:, 1:3])


class TrackerEstimator:
    waveform_q31 = None
    summarize = staticmethod(middle_half_mean)

    def __init__(self, bundle: Bundle) -> None:
        if bundle.manifest.signals != (Signal.PPG,):
            raise InputError(f"model {bundle.manifest.name} must need the PPG alone")
        self._settings = bundle.settings(TrackerSettings)
        inputs = {name: (1, *shape) for name, shape in INPUT_SHAPES.items()}
        self._network = bundle.network(NETWORK_ROLE, inputs, {OUTPUT_NAME: (1, KEPT_PAIRINGS, TRUST.stop)})
        self._observer = PulseObserver()
        self._known: _Known | None = None

    def observe(self, second: Second, good: bool) -> list[Observation]:
        return self._observer.process(second, good)

    def pressure(self, now: Values, pairings: Sequence[Pairing], t_s: float) -> Pressure | None:
        if self._known is None or self._known.pairings is not pairings:
            if not pairings or any(len(pairing.anchor) != FEATURES for pairing in pairings):
                return None
            self._known = _Known(self._settings, pairings)
        outputs = self._network.predict(self._known.comparison.inputs(now, t_s - self._known.times_s))[OUTPUT_NAME]
        sbp_mmhg, dbp_mmhg, *margins_mmhg = self._known.blend.pressures_and_margins_mmhg(outputs[0]).tolist()
        map_mmhg = dbp_mmhg + (sbp_mmhg - dbp_mmhg) / 3
        return Pressure(sbp_mmhg, dbp_mmhg, map_mmhg, *(max(margin, _MIN_MARGIN_MMHG) for margin in margins_mmhg))
