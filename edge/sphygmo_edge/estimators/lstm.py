"""The long short-term memory (LSTM) of Paviglianiti et al. 2020 on the device.

Each step takes the last 350 samples of one signal, and gives the newest part of the pressure wave.

Departure: to save work, a step may give `hop_samples` of the wave at once, and then runs that much less often.
"""

from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.estimator import Observation
from sphygmo_edge.estimators.inputs.sample_windows import SampleWindows
from sphygmo_edge.estimators.inputs.windows import CODE_SCALE, Codes
from sphygmo_edge.estimators.waveform_model import WaveformEstimator
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.recurrent_step import RecurrentStep
from sphygmo_edge.signals.fiducial_points import Q31_PER_MMHG
from sphygmo_edge.signals.path import Second

NETWORK_ROLE, INPUT_NAME, OUTPUT_NAME = "step", "window", "pressure"
_MAX_MMHG = 500


@dataclass(frozen=True)
class LstmSettings:
    window_samples: int
    hop_samples: int
    input_mean_samples: int
    output_mean_samples: int

    def __post_init__(self) -> None:
        if self.hop_samples not in (1, 5, 25, 125) or not self.hop_samples <= self.window_samples <= 2000:
            raise InputError("hop_samples must be 1, 5, 25 or 125, and window_samples from there to 2000")
        if not (1 <= self.input_mean_samples <= RATE_HZ and 1 <= self.output_mean_samples <= RATE_HZ):
            raise InputError(f"the moving means must be 1 to {RATE_HZ} samples")


def run_windows_q31(recurrent: RecurrentStep, windows: Codes) -> Samples:
    """Run one step for each window, and join the outputs into a pressure wave."""
    quantized = recurrent.network.inputs[INPUT_NAME].quantize(windows[:, None] / CODE_SCALE)
    outputs = np.concatenate([recurrent.step({INPUT_NAME: window})[OUTPUT_NAME][0] for window in quantized])
    pressure_mmhg = np.clip(recurrent.network.outputs[OUTPUT_NAME].dequantize(outputs), -_MAX_MMHG, _MAX_MMHG)
    return np.asarray(np.rint(pressure_mmhg * Q31_PER_MMHG), np.int32)


class LstmEstimator(WaveformEstimator):
    def __init__(self, bundle: Bundle) -> None:
        settings = bundle.settings(LstmSettings)
        if len(bundle.manifest.signals) != 1:
            raise InputError(f"model {bundle.manifest.name} must take one signal")
        super().__init__(settings.output_mean_samples)
        [self._signal] = bundle.manifest.signals
        self._windows = SampleWindows(settings.window_samples, settings.hop_samples, settings.input_mean_samples)
        shapes = {INPUT_NAME: (1, settings.window_samples)}, {OUTPUT_NAME: (1, settings.hop_samples)}
        self._recurrent = RecurrentStep(bundle.network(NETWORK_ROLE, *shapes))

    def observe_second(self, second: Second, good: bool) -> list[Observation]:
        windows = self._windows.process(second.traces[self._signal].wave_q31)
        return self._read_beats(run_windows_q31(self._recurrent, windows))
