"""The fields of the tracker's recipe."""

from dataclasses import dataclass, field, replace
from typing import Self

from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, checked_cuff_sd
from sphygmo_edge.errors import InputError
from sphygmo_train.models.deep.recipes import AdamRecipe


@dataclass(frozen=True, kw_only=True)
class TrackerRecipe(AdamRecipe):
    set_weights: dict[str, float] = field(default_factory=dict)
    """How often each set is drawn from, by name. A set that is not named has the weight 1."""
    set_shares: tuple[float, ...] = ()
    """The same weights as a list, in the order of `sets`."""
    other_sensors: int
    """How many copies of each record are added, at another pace and as other sensors might have given its PPG."""
    lead_off_share: float
    """The share of examples in which the ECG is hidden, as when a lead falls off."""
    units: int
    """The width of the hidden layers."""
    gated_units: int = 32
    """The width of the layer that turns the pulse's change into a change of pressure."""
    context_noise: float
    """The SD of the noise that is added, in training, to the description of the wearer's pulse."""
    interval_share: float
    """The share of training errors that the interval is fitted to hold."""
    whitening_floor: float = 0.3
    """It is added to the variance of each direction before whitening, so that mere noise is not magnified."""
    swing_spread: float = 0.3
    """The SD of the log of a random gain on each drawn person's changes in pressure."""
    cuff_sd_mmhg: tuple[float, ...] = IDEAL_CUFF_SD_MMHG
    """The SD of the cuff's error that the model assumes. It learns every cuff from an ideal one to twice this."""
    familiar_share: float = 1.0
    """The share of training pulses that are familiar. Others move the pressure less. At 1, all are familiar."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_cuff_sd(self.cuff_sd_mmhg)
        if self.set_shares and (len(self.set_shares) != len(self.sets) or not sum(self.set_shares)):
            raise InputError("set_shares needs one share for each of sets")
        if min(self.set_weights.values(), default=1) <= 0:
            raise InputError("set_weights must be above zero")
        if self.lead_off_share > 1 or not 0 < self.interval_share < 1 or not 0 < self.familiar_share <= 1:
            raise InputError("lead_off_share, interval_share and familiar_share must lie between 0 and 1")
        if self.whitening_floor < 0.001:
            raise InputError("whitening_floor must be at least 0.001")

    @property
    def shares(self) -> dict[str, float]:
        """The weight of each of `sets`."""
        weights = self.set_weights | dict(zip(self.sets, self.set_shares, strict=False))
        return {name: weights.get(name, 1.0) for name in self.sets}

    def for_sets(self, set_names: tuple[str, ...]) -> Self:
        shares = tuple(self.shares.get(name, 1.0) for name in set_names) if self.set_shares else ()
        return replace(self, sets=set_names, set_shares=shares)
