"""How much the wearer moves, from an accelerometer."""

from typing import NamedTuple


class Activity(NamedTuple):
    """What the accelerometer says of one second."""

    level_g: float | None = None
    """The standard deviation of the acceleration, over all three axes. `None` without a working accelerometer."""
    exertion: float = 0.0
    """How much hard movement lies in the last minutes: 0 at rest, and 1 during a long run."""
