"""The settings of an NNOE, and the int8 regressors that it takes from the input signals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import RATE_HZ, Samples, Signal
from sphygmo_edge.dsp.filters import MovingMeanQ31
from sphygmo_edge.errors import InputError

LEAK_SHIFT = 4
"""Each step, the pressure's distance from the centre loses one part in 2**4."""
FULL_SCALE = 127
"""The int8 value that stands for 1.0 at the network's input."""


@dataclass(frozen=True)
class InputScale:
    """The Q31 sample, and the difference between samples, that are full scale for the network."""

    signal: Signal
    level_q31: int
    step_q31: int


@dataclass(frozen=True)
class NnoeSettings:
    order: int
    inputs: tuple[InputScale, ...]
    input_mean_samples: int
    output_mean_samples: int
    centre_mmhg: float
    level_mmhg: float
    """The distance from the centre that is full scale as a regressor."""
    drive_mmhg: float
    """The drive of one step when the network's output is 1.0."""

    def __post_init__(self) -> None:
        lengths = (self.order, self.input_mean_samples, self.output_mean_samples)
        if not all(1 <= length <= RATE_HZ for length in lengths):
            raise InputError(f"the order and the moving means must be 1 to {RATE_HZ} samples")
        if not self.inputs or not all(0 < q < 2**31 for s in self.inputs for q in (s.level_q31, s.step_q31)):
            raise InputError("an NNOE needs an input, with positive Q31 scales")
        if not all(0.01 <= mmhg <= 300 for mmhg in (self.centre_mmhg, self.level_mmhg, self.drive_mmhg)):
            raise InputError("the pressure scales must be 0.01 to 300 mmHg")

    @property
    def width(self) -> int:
        """How many regressors the network takes: those of the output first, then each input's."""
        return self.order * (1 + len(self.inputs))


class InputRegressors:
    """For each sample and input: the smoothed sample, then its last `order` - 1 differences, newest first."""

    def __init__(self, settings: NnoeSettings) -> None:
        self._settings = settings
        self._means = [MovingMeanQ31(settings.input_mean_samples) for _ in settings.inputs]
        self._pasts_q31: list[NDArray[np.int64]] = [np.zeros(settings.order, np.int64) for _ in settings.inputs]

    def process(self, waves_q31: Mapping[Signal, Samples]) -> NDArray[np.int8]:
        order = self._settings.order
        columns = []
        for i, scale in enumerate(self._settings.inputs):
            known_q31 = np.concatenate(
                (self._pasts_q31[i], self._means[i].process(waves_q31[scale.signal])), dtype=np.int64
            )
            self._pasts_q31[i] = known_q31[-order:]
            steps = _to_int8(np.diff(known_q31), scale.step_q31)
            columns.append(_to_int8(known_q31[order:], scale.level_q31))
            columns += [steps[order - 1 - lag : len(steps) - lag] for lag in range(order - 1)]
        return np.column_stack(columns)


def _to_int8(values_q31: NDArray[np.int64], full_scale_q31: int) -> NDArray[np.int8]:
    rounded = (values_q31 * FULL_SCALE + full_scale_q31 // 2) // full_scale_q31
    return np.clip(rounded, -FULL_SCALE, FULL_SCALE).astype(np.int8)
