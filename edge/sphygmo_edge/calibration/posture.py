"""A hand that is raised or lowered after the cuff reading changes the pressure in it, and no model here knows that.

An accelerometer cannot measure height. It does show the direction of gravity, which turns when the arm does.
"""

import math

from sphygmo_edge.signals.activity import Gravity

_IGNORED_DEG = 15
"""A resting arm shifts by this much."""
_MMHG_PER_CM = 0.78
"""The weight of a column of blood."""
_FOREARM_CM = 25


def tilt_deg(then_g: Gravity | None, now_g: Gravity | None) -> float | None:
    """By how much the sensor has turned against gravity, if both directions are known."""
    if then_g is None or now_g is None or not (lengths := math.hypot(*then_g) * math.hypot(*now_g)):
        return None
    cosine = (then_g[0] * now_g[0] + then_g[1] * now_g[1] + then_g[2] * now_g[2]) / lengths
    return math.degrees(math.acos(min(max(cosine, -1), 1)))


def height_margin_mmhg(tilt_deg: float | None) -> float:
    """The change of pressure if the forearm swung up or down by the tilt beyond what is ignored.

    This is an assumption. A wrist that only rolls changes no height, and an arm that is lifted level shows no tilt.
    """
    if tilt_deg is None or tilt_deg <= _IGNORED_DEG:
        return 0.0
    return _MMHG_PER_CM * 2 * _FOREARM_CM * math.sin(math.radians(tilt_deg - _IGNORED_DEG) / 2)
