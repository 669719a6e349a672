"""The fields of the tracker's recipe."""

from dataclasses import dataclass

from sphygmo_edge.errors import InputError
from sphygmo_train.models.deep.recipes import AdamRecipe


@dataclass(frozen=True)
class TrackerRecipe(AdamRecipe):
    set_shares: tuple[float, ...]
    """How much of each batch comes from each of `sets`."""
    other_sensors: int
    """How many copies of each record are added, at another pace and as other sensors might have given its PPG."""
    lead_off_share: float
    units: int
    context_noise: float
    interval_share: float
    """The share of training errors that the interval is fitted to hold."""
    gated_units: int = 32
    whitening_floor: float = 0.3
    swing_spread: float = 0.3
    """The SD of the log of a random gain on each drawn person's changes in pressure."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.set_shares) != len(self.sets) or not sum(self.set_shares):
            raise InputError("set_shares needs one share for each of sets")
        if self.lead_off_share > 1 or not 0 < self.interval_share < 1:
            raise InputError("lead_off_share and interval_share must lie between 0 and 1")
        if self.whitening_floor < 0.001:
            raise InputError("whitening_floor must be at least 0.001")
