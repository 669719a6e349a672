"""Runs a model that is one network and a declaration of what it takes and gives. Every imported model is one.

So are the CNNs of Malayeri and Khodabakhshi 2022, and the LSTM of Paviglianiti et al. 2020.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.cuff_reading import REAL_CUFF_SD_MMHG
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import (
    SDS_IN_MARGIN,
    Estimator,
    Observation,
    Pressure,
    PressureObserver,
    Query,
    Values,
    shift_to_calibration,
)
from sphygmo_edge.estimators.inputs.sample_windows import Window, real_values
from sphygmo_edge.estimators.inputs.windows import WindowInputs
from sphygmo_edge.estimators.waveform_model import observe_beats
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.declaration import Declaration, Input, Interval, signals_of
from sphygmo_edge.inference.declared_network import DeclaredNetwork
from sphygmo_edge.inference.network import Floats
from sphygmo_edge.signals.fiducial_points import Q31_PER_MMHG, WaveformReader
from sphygmo_edge.signals.path import Second

Predict = Callable[[Mapping[str, Floats]], Floats]
"""From rows of each input, by its name, to rows of SBP, DBP and perhaps MAP, in mmHg."""
_MAX_MMHG = 500


def declared_network(bundle: Bundle) -> DeclaredNetwork:
    declaration = bundle.settings(Declaration)
    if len(bundle.networks) != 1 or bundle.manifest.signals != signals_of(declaration.inputs):
        raise InputError(f"model {bundle.manifest.name} must have one network, and the signals that it declares")
    try:
        return DeclaredNetwork(declaration, *bundle.networks.values())
    except InputError as error:
        raise InputError(f"model {bundle.manifest.name}: {error}") from error


def start_declared(bundle: Bundle) -> Estimator:
    network = declared_network(bundle)
    declaration = network.declaration
    if declaration.output.kind == "wave":
        return WaveEstimator(network)
    if declaration.compares:
        return ComparingEstimator(network)
    return WindowEstimator(declaration.inputs, network.predict_mmhg, declaration.interval)


class _DeclaredEstimator(PressureObserver):
    """What the three below share: the declared inputs, and the interval if the model has one."""

    def __init__(self, inputs: Sequence[Input], interval: Interval | None) -> None:
        self._inputs, self._interval = WindowInputs(inputs), interval
        self.warm_up_s = self._inputs.fill_s
        if interval:
            self.assumed_cuff_sd_mmhg = REAL_CUFF_SD_MMHG

    def _real_inputs(self, runs_per_s: int = 1) -> dict[str, Floats]:
        windows = self._inputs.windows(runs_per_s)
        return {name: real_values(windows[source]) for name, source in self._inputs.sources.items()}

    def _pressure(self, query: Query) -> Pressure | None:
        return shift_to_calibration(query.now, query.sittings)

    def pressures(self, queries: Sequence[Query]) -> list[Pressure | None]:
        pressures = list(map(self._pressure, queries))
        for query, pressure in zip(queries, pressures, strict=True):
            if self._interval and pressure and query.sittings:
                age_s = abs(query.t_s - query.sittings[-1].calibration.t_s)
                margins_mmhg = interval_margins_mmhg(self._interval, age_s, query.cuff_sd_mmhg)
                pressure.sbp_margin_mmhg, pressure.dbp_margin_mmhg = margins_mmhg
        return pressures


class WindowEstimator(_DeclaredEstimator):
    """A model that gives a pressure for the trailing windows, once a second."""

    def __init__(self, inputs: Sequence[Input], predict: Predict, interval: Interval | None = None) -> None:
        super().__init__(inputs, interval)
        self._predict = predict

    def observe_second(self, second: Second, good: bool) -> list[Observation]:
        self._inputs.advance(second, good)
        if not self._inputs.ready:
            return []
        return [Observation(second.t_s, _with_map(self._predict(self._real_inputs())[0]))]


class WaveEstimator(_DeclaredEstimator):
    """A model that gives the pressure wave. It runs on poor seconds too, since the wave must have no gap."""

    def __init__(self, network: DeclaredNetwork) -> None:
        super().__init__(network.declaration.inputs, network.declaration.interval)
        self._network, self._runs_per_s = network, network.runs_per_s
        self._reader = WaveformReader(network.declaration.output.mean_samples or 1)
        if network.has_state:  # it forgets a poor stretch as it was trained to, and need not wait for a clean window
            self.warm_up_s = 0

    def observe_second(self, second: Second, good: bool) -> list[Observation]:
        self._inputs.advance(second, good)
        pieces_mmhg = self._network.predict_mmhg(self._real_inputs(self._runs_per_s))
        self.waveform_q31, beats = self._reader.process(wave_q31(pieces_mmhg, self._network.declaration.wave_rate_hz))
        return observe_beats(beats) if self._network.has_state or self._inputs.ready else []


class ComparingEstimator(_DeclaredEstimator):
    """A model that is shown the pulse now beside the pulse at the newest cuff reading.

    An observation is the windows themselves, so a calibration's anchor is the windows that ended at its time. Each
    reading is one run on the newest windows.
    """

    def __init__(self, network: DeclaredNetwork) -> None:
        super().__init__(network.declaration.inputs, network.declaration.interval)
        self._network, self._size = network, 0
        self._places: dict[str, tuple[slice, tuple[int, ...]]] = {}
        for one in self._inputs.distinct:
            self._places[one.name] = slice(self._size, self._size + math.prod(one.shape)), (1, *one.shape)
            self._size += math.prod(one.shape)

    def observe_second(self, second: Second, good: bool) -> list[Observation]:
        self._inputs.advance(second, good)
        if not self._inputs.ready:
            return []
        windows = self._inputs.windows()
        values: Window = np.concatenate([real_values(windows[n]).ravel() for n in self._places], dtype=np.float32)
        return [Observation(second.t_s, values)]

    def summarize(self, observations: Sequence[Observation]) -> Values:
        return observations[-1].values.astype(np.float64)

    def _pressure(self, query: Query) -> Pressure | None:
        if not query.sittings or not len(query.now) == len(query.sittings[-1].anchor) == self._size:
            return None
        cuff, anchor = query.sittings[-1].calibration, query.sittings[-1].anchor
        offset_mmhg = _with_map(np.array([cuff.sbp_mmhg, cuff.dbp_mmhg], np.float64))
        if self._network.declaration.output.kind == "pressure":
            offset_mmhg -= self._run(anchor, anchor)
        return Pressure(*(offset_mmhg + self._run(query.now, anchor)).tolist())

    def _run(self, now: Values, anchor: Values) -> Values:
        inputs = {}
        for one in self._network.declaration.inputs:
            place, shape = self._places[self._inputs.sources[one.name]]
            inputs[one.name] = (now if one.at == "now" else anchor)[place].reshape(shape)
        return _with_map(self._network.predict_mmhg(inputs)[0])


def _with_map(mmhg: Values) -> Values:
    """SBP, DBP and MAP. Where a model gives no MAP, it lies a third of the way from DBP to SBP."""
    return mmhg if len(mmhg) == 3 else np.array([mmhg[0], mmhg[1], mmhg[1] + (mmhg[0] - mmhg[1]) / 3])


def wave_q31(pieces_mmhg: Floats, rate_hz: float = RATE_HZ) -> Samples:
    """The pieces of wave that runs in a row gave, joined at 125 Hz. Of a long piece, only the newest second counts."""
    if rate_hz != RATE_HZ:
        places = pieces_mmhg.shape[1] - 1 + np.arange(1 - RATE_HZ, 1) * rate_hz / RATE_HZ
        pieces_mmhg = np.array([np.interp(places, np.arange(len(piece)), piece) for piece in pieces_mmhg])
    wave_mmhg = np.clip(pieces_mmhg[:, -RATE_HZ:].ravel(), -_MAX_MMHG, _MAX_MMHG)
    return np.asarray(np.rint(wave_mmhg * Q31_PER_MMHG), np.int32)


def interval_margins_mmhg(interval: Interval, age_s: float, cuff_sd_mmhg: tuple[float, float]) -> tuple[float, float]:
    """The margins of SBP and DBP with the cuff's own error. Past the last fitted age they grow as a random walk."""
    growth = math.sqrt(max(age_s / interval.ages_s[-1], 1))
    fitted_mmhg = interval.sbp_margins_mmhg, interval.dbp_margins_mmhg
    sbp_mmhg, dbp_mmhg = (
        math.hypot(growth * np.interp(age_s, interval.ages_s, margins_mmhg), SDS_IN_MARGIN * sd_mmhg)
        for margins_mmhg, sd_mmhg in zip(fitted_mmhg, cuff_sd_mmhg, strict=True)
    )
    return sbp_mmhg, dbp_mmhg
