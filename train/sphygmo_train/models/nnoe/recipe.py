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
    """How many past outputs and input samples the network is given; "lipschitz" chooses it from the data."""
    hidden_units: int
    input_mean_samples: int
    output_mean_samples: int
    sequences: int
    """How many stretches of record make up the batch."""
    sequence_s: float
    washout_s: float
    """The start of each stretch, in which the loop settles and its errors are not counted."""
    max_iterations: int
    patience: int
    """Training stops after this many iterations without a better validation error."""
    weight_decay: float
    output_decay: float
    """The decay of the output weights, which multiply the rounding noise of the int8 hidden units."""
    jitter: float
    """The SD of the noise added to the drive in training, where full scale is 1."""
    past_blocks: tuple[int, ...] = ()
    """The lengths in samples, newest first, of the blocks of older input whose means the network is given too."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.signals or Signal.CUFF in self.signals:
            raise InputError('signals must hold "ppg", "ecg" or both')
        if self.sequence_s < self.washout_s + 1:
            raise InputError("sequence_s must be at least a second longer than washout_s")
