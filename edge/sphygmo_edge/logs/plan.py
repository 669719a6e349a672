"""What has been decided about a log: which column gives each signal, and how its values become counts."""

from dataclasses import dataclass, field

from sphygmo_edge.channels import (
    LEAD_OFF,
    Channel,
    Samples,
    Signal,
    to_counts,
)
from sphygmo_edge.logs.roles import ACC_ROLES
from sphygmo_edge.logs.rows import LEAD_OFF_VALUE, Floats
from sphygmo_edge.logs.sampling import Candidate

ARTERIAL = "abp"
SURE_QUALITY = 0.8
"""Pulses this good end the search for better ones."""


@dataclass(frozen=True)
class Column:
    source: Candidate
    role: str
    """A `Signal`, or `ARTERIAL`."""
    inverted: bool = False
    offset: float = 0.0
    scale: float = 1.0
    """Counts for each of the column's units. For an arterial line, mmHg."""

    @property
    def channel(self) -> Channel:
        return Channel(Signal(self.role), self.source.pace.rate_hz, self.inverted)

    def counts(self, values: Floats) -> Samples:
        counts = to_counts((values - self.offset) * self.scale)
        counts[values == LEAD_OFF_VALUE] = LEAD_OFF
        return counts

    def __str__(self) -> str:
        polarity = (", upside down" if self.inverted else ", upright") if self.role == Signal.PPG else ""
        return f"{self.role.upper()} is {self.source.label}, {self.source.pace.rate_hz:g} Hz{polarity}"


@dataclass
class ColumnPlan:
    columns: list[Column] = field(default_factory=list)
    quality: float = 0.0
    """Of the PPG's pulses with its name's prior, or of the ECG's beats if there is no PPG."""
    complete: bool = True
    """False if a column is named as a PPG or an ECG, and no such signal was found."""
    notes: list[str] = field(default_factory=list)

    def column(self, role: str) -> Column | None:
        return next((column for column in self.columns if column.role == role), None)

    def doubted_sources(self) -> list[Candidate]:
        """The column to check for a wrong rate: the PPG, or else an ECG that has no name.

        Pulses that are played too fast are sharp enough to pass for QRS complexes.
        """
        return [
            column.source for column in self.columns[:1] if column.role == Signal.PPG or column.source.role != "ecg"
        ]

    def __str__(self) -> str:
        axes = [column.source for column in self.columns if column.role in ACC_ROLES]
        told = [str(column) for column in self.columns if column.role not in ACC_ROLES]
        if axes:
            told.append(f"the accelerometer is columns {', '.join(str(axis.index + 1) for axis in axes)}")
        return "; ".join(told)
