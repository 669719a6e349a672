"""The settings of an NNOE, and its regressors: the int8 numbers that the network is given of each input signal."""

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
_MAX_PAST_S = 10


@dataclass(frozen=True)
class InputScale:
    """The size of a Q31 sample, and of the step between two samples, that the network is given as 1.0."""

    signal: Signal
    level_q31: int
    step_q31: int
    blocks_q31: tuple[int, ...] = ()
    """The same for the mean of each of the settings' `past_blocks`."""


@dataclass(frozen=True)
class NnoeSettings:
    order: int
    """How many of its own last outputs, and of each input's last samples, the network is given."""
    inputs: tuple[InputScale, ...]
    input_mean_samples: int
    output_mean_samples: int
    centre_mmhg: float
    level_mmhg: float
    """The distance from the centre that is full scale as a regressor."""
    drive_mmhg: float
    """The drive of one step when the network's output is 1.0."""
    past_blocks: tuple[int, ...] = ()
    """The lengths, newest first, of the blocks of older input samples whose means are regressors too."""

    def __post_init__(self) -> None:
        lengths = (self.order, self.input_mean_samples, self.output_mean_samples)
        if not all(1 <= length <= RATE_HZ for length in lengths):
            raise InputError(f"the order and the moving means must be 1 to {RATE_HZ} samples")
        if min(self.past_blocks, default=1) < 1 or sum(self.past_blocks) > _MAX_PAST_S * RATE_HZ:
            raise InputError(f"past_blocks must be lengths that add up to at most {_MAX_PAST_S * RATE_HZ} samples")
        if any(len(scale.blocks_q31) != len(self.past_blocks) for scale in self.inputs):
            raise InputError("each input needs one scale for each of past_blocks")
        scales_q31 = [q31 for scale in self.inputs for q31 in (scale.level_q31, scale.step_q31, *scale.blocks_q31)]
        if not scales_q31 or not all(0 < q31 < 2**31 for q31 in scales_q31):
            raise InputError("an NNOE needs an input, with positive Q31 scales")
        if not all(0.01 <= mmhg <= 300 for mmhg in (self.centre_mmhg, self.level_mmhg, self.drive_mmhg)):
            raise InputError("the pressure scales must be 0.01 to 300 mmHg")

    @property
    def width(self) -> int:
        """How many regressors the network takes: those of the output first, then each input's."""
        return self.order + (self.order + len(self.past_blocks)) * len(self.inputs)

    @property
    def reach_samples(self) -> int:
        """How many samples of each input the regressors span."""
        return self.order + sum(self.past_blocks)


class InputRegressors:
    """Makes a row of regressors for each new sample.

    For each input, the row has the smoothed sample, the last `order` - 1 steps between samples, and the mean of
    each of `past_blocks`. The newest comes first.
    """

    def __init__(self, settings: NnoeSettings) -> None:
        self._settings = settings
        self._means = [MovingMeanQ31(settings.input_mean_samples) for _ in settings.inputs]
        self._pasts_q31 = [np.zeros(settings.reach_samples, np.int64) for _ in settings.inputs]
        self._block_edges = settings.order + np.cumsum((0, *settings.past_blocks))

    def process(self, waves_q31: Mapping[Signal, Samples]) -> NDArray[np.int8]:
        order, reach = self._settings.order, self._settings.reach_samples
        columns = []
        for i, scale in enumerate(self._settings.inputs):
            smooth_q31 = self._means[i].process(waves_q31[scale.signal])
            known_q31 = np.concatenate((self._pasts_q31[i], smooth_q31), dtype=np.int64)
            self._pasts_q31[i] = known_q31[-reach:]
            newest = np.arange(reach, len(known_q31))[:, None]
            sums_q31 = np.cumsum(known_q31)[newest - self._block_edges]
            columns += [
                _to_int8(known_q31[newest], scale.level_q31),
                _to_int8(np.diff(known_q31), scale.step_q31)[newest - np.arange(1, order)],
                _to_int8(np.diff(sums_q31) // -np.diff(self._block_edges), np.array(scale.blocks_q31, np.int64)),
            ]
        return np.hstack(columns)


def _to_int8(values_q31: NDArray[np.int64], full_scale_q31: int | NDArray[np.int64]) -> NDArray[np.int8]:
    rounded = (values_q31 * FULL_SCALE + full_scale_q31 // 2) // full_scale_q31
    return np.clip(rounded, -FULL_SCALE, FULL_SCALE).astype(np.int8)
