"""The fields of an NNOE recipe."""

from dataclasses import dataclass
from typing import Literal

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_train.models.recipe import Recipe


@dataclass(frozen=True)
class NnoeRecipe(Recipe):
    signals: tuple[Signal, ...]
    order: int | Literal["lipschitz"]
    hidden_units: int
    input_mean_samples: int
    output_mean_samples: int
    sequences: int
    """How many stretches of record make up the batch."""
    sequence_s: float
    washout_s: float
    max_iterations: int
    patience: int
    weight_decay: float
    output_decay: float
    """The decay of the output weights, which multiply the rounding noise of the int8 hidden units."""
    jitter: float
    """The SD of the noise added to the drive in training, where full scale is 1."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.signals or Signal.CUFF in self.signals:
            raise InputError('signals must hold "ppg", "ecg" or both')
        if self.sequence_s < self.washout_s + 1:
            raise InputError("sequence_s must be at least a second longer than washout_s")
