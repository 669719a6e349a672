"""How much the wearer moves, from an accelerometer."""

from typing import NamedTuple


class Activity(NamedTuple):
    """What the accelerometer says of one second."""

    level_g: float | None = None
    """The standard deviation of the acceleration, over all three axes. `None` without a working accelerometer."""
    exertion: float = 0.0
    """How much hard movement lies in the last minutes: 0 at rest, and 1 during a long run."""


def describe_activity(level_g: float) -> str:
    """One word for a level: still, light, walking or vigorous."""
    return "still" if level_g < 0.05 else "light" if level_g < 0.15 else "walking" if level_g < 0.6 else "vigorous"
