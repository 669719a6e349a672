"""The fields of the Keras models' recipes."""

from dataclasses import dataclass
from typing import Literal

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.inputs.windows import BEATS, PLOT, SEGMENT, input_shapes
from sphygmo_edge.estimators.lstm import LstmSettings
from sphygmo_train.models.recipe import Recipe

GROUP = 4
"""A batch is made of groups of this many examples of one record."""


@dataclass(frozen=True)
class AdamRecipe(Recipe):
    epochs: int
    steps_per_epoch: int
    batch_size: int
    learning_rate: float
    """At the start; it falls to nothing along a cosine."""
    clip_norm: float
    l2: float


@dataclass(frozen=True)
class WindowRecipe(AdamRecipe):
    stride_s: int
    max_examples: int
    level_weight: float
    """How much the error that is common to a record counts: 1 is the plain squared error. A calibration removes it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        input_shapes(self.sizes)
        if self.batch_size % GROUP:
            raise InputError(f"batch_size must be a multiple of {GROUP}")

    @property
    def sizes(self) -> dict[str, int]:
        raise NotImplementedError


@dataclass(frozen=True)
class DeepRnnRecipe(WindowRecipe):
    beats: int
    units: int
    layers: int
    """The BiLSTM counts as one."""
    residual: bool
    bidirectional: bool = True
    outputs: tuple[Literal["sbp", "dbp", "map"], ...] = ("sbp", "dbp", "map")
    """Which pressures the loss is over."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.layers > 4:
            raise InputError("layers must be at most 4")

    @property
    def sizes(self) -> dict[str, int]:
        return {BEATS: self.beats}


@dataclass(frozen=True)
class CnnRecipe(WindowRecipe):
    segment_samples: int
    plot_size: int
    filters_1d: tuple[int, ...]
    """Empty for a model without that stream, and likewise `filters_2d`."""
    filters_2d: tuple[int, ...]
    fusion: Literal["concatenation", "sum", "max", "convolution"]
    dense_units: int
    dropout: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.segment_samples >> len(self.filters_1d) < 1 or self.plot_size >> max(len(self.filters_2d) - 2, 0) < 1:
            raise InputError("there are more pooling layers than the input has room for")
        if self.dropout >= 1:
            raise InputError("dropout must be under 1")

    @property
    def sizes(self) -> dict[str, int]:
        streams = ((SEGMENT, self.segment_samples, self.filters_1d), (PLOT, self.plot_size, self.filters_2d))
        return {kind: size for kind, size, filters in streams if filters}


@dataclass(frozen=True)
class LstmRecipe(AdamRecipe):
    signals: tuple[Signal, ...]
    window_samples: int
    hop_samples: int
    units: int
    input_mean_samples: int
    output_mean_samples: int
    sequence_s: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.signals not in ((Signal.PPG,), (Signal.ECG,)):
            raise InputError('signals must be ["ppg"] or ["ecg"]')
        _ = self.settings  # checks itself

    @property
    def settings(self) -> LstmSettings:
        return LstmSettings(self.window_samples, self.hop_samples, self.input_mean_samples, self.output_mean_samples)
