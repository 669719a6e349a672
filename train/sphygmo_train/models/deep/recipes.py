"""The fields of the Keras models' recipes."""

from dataclasses import dataclass, field
from typing import Literal

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.declaration import Input
from sphygmo_edge.inference.presets import PLOT, LstmSettings, named_inputs
from sphygmo_train.models.recipe import Recipe

GROUP = 4
"""With a `level_weight` other than 1, a batch is made of groups of this many examples of one record."""


@dataclass(frozen=True)
class AdamRecipe(Recipe):
    epochs: int
    steps_per_epoch: int
    batch_size: int
    learning_rate: float
    """The highest rate. It falls from there to zero along a cosine."""
    clip_norm: float
    """A gradient that is longer than this is shortened to it. Zero turns that off."""
    l2: float
    """The weight, in the loss, of the sum of the squared weights."""
    warmup_share: float = field(default=0.0, kw_only=True)
    """The share of the steps in which the rate first rises from zero."""
    decoupled_decay: float = field(default=0.0, kw_only=True)
    """Each step shrinks the weights by this times the rate, as the AdamW optimizer does."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.warmup_share >= 1:
            raise InputError("warmup_share must be under 1")


@dataclass(frozen=True)
class WindowRecipe(AdamRecipe):
    stride_s: int
    """The time between the ends of two examples."""
    max_examples: int
    level_weight: float
    """How much a record's mean error counts in the loss, beside the errors around that mean.

    On the device a calibration removes the mean error, so a small weight suits a shipped model. 1 is the plain loss.
    """
    loss: Literal["squared", "absolute"] = field(default="squared", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        named_inputs(self.sizes)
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
    """The bidirectional layer counts as one."""
    residual: bool
    bidirectional: bool = True
    outputs: tuple[Literal["sbp", "dbp", "map"], ...] = ("sbp", "dbp", "map")
    """Which pressures count in the loss."""
    features: Literal["beat_features", "pulse_features"] = "beat_features"
    input_weight_sd: float = 0.0
    """The SD of the first layer's starting weights. Zero keeps the Keras default, which is small for these inputs."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.layers > 4:
            raise InputError("layers must be at most 4")

    @property
    def sizes(self) -> dict[str, int]:
        return {self.features: self.beats}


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
    segment: Literal["ppg_segment", "ppg_derivatives"] = "ppg_segment"
    """The kind of input that the 1-D stream takes."""
    strides_1d: tuple[int, ...] = ()
    """The strides of the first convolutions; the rest have 1. A stride of 2 halves the work from there on."""
    strides_2d: tuple[int, ...] = ()
    normalise_dense: bool = False
    """Whether the dense layers have batch normalisation too."""
    pace_spread: float = 0.0
    """Each training segment is played faster or slower by a random share up to this, as a heart's rate drifts."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.segment_samples >> len(self.filters_1d) < 1 or self.plot_size >> max(len(self.filters_2d) - 2, 0) < 1:
            raise InputError("there are more pooling layers than the input has room for")
        if self.dropout >= 1:
            raise InputError("dropout must be under 1")
        if self.pace_spread > 0.5:
            raise InputError("pace_spread must be at most 0.5")

    @property
    def sizes(self) -> dict[str, int]:
        streams = ((self.segment, self.segment_samples, self.filters_1d), (PLOT, self.plot_size, self.filters_2d))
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
        _ = self.window  # checks itself

    @property
    def settings(self) -> LstmSettings:
        return LstmSettings(self.window_samples, self.hop_samples, self.input_mean_samples, self.output_mean_samples)

    @property
    def window(self) -> Input:
        return self.settings.declaration(self.signals[0]).inputs[0]
