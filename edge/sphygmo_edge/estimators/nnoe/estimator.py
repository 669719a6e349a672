"""The int8 loop, and the beat pressures read from its waveform."""

import math

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import Samples
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import Observation, PressureObserver
from sphygmo_edge.estimators.nnoe.regressors import FULL_SCALE, LEAK_SHIFT, InputRegressors, NnoeSettings
from sphygmo_edge.estimators.waveform_model import observe_beats
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.network import Network
from sphygmo_edge.signals.fiducial_points import Q31_PER_MMHG, WaveformReader
from sphygmo_edge.signals.path import Second

NETWORK_ROLE, INPUT_NAME, OUTPUT_NAME = "step", "regressors", "drive"
_MAX_LEVEL_Q31 = 500 * Q31_PER_MMHG


class Int8Loop:
    """Runs the network once for each sample, and adds its outputs up into the pressure, in Q31 with saturation."""

    def __init__(self, network: Network, settings: NnoeSettings) -> None:
        given, taken = network.outputs[OUTPUT_NAME], network.inputs[INPUT_NAME]
        unit_scale = math.isclose(taken.scale * FULL_SCALE, 1, rel_tol=1e-3)
        if (taken.dtype, given.dtype, taken.zero_point) != ("int8", "int8", 0) or not unit_scale:
            raise InputError("an NNOE's network must take int8 regressors in which 127 is 1.0")
        # These two tables are indexed by the int8 output itself. A negative index counts from the end, as it should.
        drives = np.clip(given.dequantize(np.arange(256).astype(np.int8)), -1, 1)
        self._drive_q31: list[int] = np.rint(drives * settings.drive_mmhg * Q31_PER_MMHG).astype(int).tolist()
        self._drive_regressor: list[int] = taken.quantize(drives).tolist()
        self._centre_q31 = round(settings.centre_mmhg * Q31_PER_MMHG)
        self._full_level_q31 = round(settings.level_mmhg * Q31_PER_MMHG)
        self._network = network
        self._level_q31 = 0
        self._drives = [0] * (settings.order - 1)

    def process(self, inputs: NDArray[np.int8]) -> Samples:
        order, full_q31, level_q31 = len(self._drives) + 1, self._full_level_q31, self._level_q31
        rows = np.hstack((np.zeros((len(inputs), order), np.int8), inputs))[:, None]
        levels_q31 = []
        for row in rows:
            level = (level_q31 * FULL_SCALE + full_q31 // 2) // full_q31
            row[0, :order] = [max(-FULL_SCALE, min(level, FULL_SCALE)), *self._drives]
            drive = self._network.run({INPUT_NAME: row})[OUTPUT_NAME].item()
            self._drives = [self._drive_regressor[drive], *self._drives][:-1]
            level_q31 += self._drive_q31[drive] - (level_q31 >> LEAK_SHIFT)
            level_q31 = max(-_MAX_LEVEL_Q31, min(level_q31, _MAX_LEVEL_Q31))
            levels_q31.append(level_q31)
        self._level_q31 = level_q31
        return np.array(levels_q31, np.int32) + self._centre_q31


class NnoeEstimator(PressureObserver):
    def __init__(self, bundle: Bundle) -> None:
        settings = bundle.settings(NnoeSettings)
        if tuple(scale.signal for scale in settings.inputs) != bundle.manifest.signals:
            raise InputError(f"the settings of model {bundle.manifest.name} do not fit its signals")
        self._reader = WaveformReader(settings.output_mean_samples)
        self._regressors = InputRegressors(settings)
        network = bundle.network(NETWORK_ROLE, {INPUT_NAME: (1, settings.width)}, {OUTPUT_NAME: (1, 1)})
        self._loop = Int8Loop(network, settings)

    def observe_second(self, second: Second, good: bool) -> list[Observation]:
        waves_q31 = {signal: trace.wave_q31 for signal, trace in second.traces.items()}
        self.waveform_q31, beats = self._reader.process(self._loop.process(self._regressors.process(waves_q31)))
        return observe_beats(beats)
