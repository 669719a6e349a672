"""The units in which files state pressure and acceleration."""

import re

from sphygmo_edge.channels import MMHG_PER_KPA

_STANDARD_GRAVITY_M_S2 = 9.80665
_MMHG_PER_UNIT = {
    "mmhg": 1.0,
    "torr": 1.0,
    "cmhg": 10.0,
    "inhg": 25.4,
    "kpa": MMHG_PER_KPA,
    "hpa": MMHG_PER_KPA / 10,
    "mbar": MMHG_PER_KPA / 10,
    "pa": MMHG_PER_KPA / 1000,
    "bar": MMHG_PER_KPA * 100,
    "atm": 760.0,
    "psi": 51.7149,
    "cmh2o": 0.735559,
    "mmh2o": 0.0735559,
    "inh2o": 1.86832,
}
_G_PER_UNIT = {
    "g": 1.0,
    "mg": 1e-3,
    "ms2": 1 / _STANDARD_GRAVITY_M_S2,
    "mss": 1 / _STANDARD_GRAVITY_M_S2,
    "mps2": 1 / _STANDARD_GRAVITY_M_S2,
}


def mmhg_per_unit(unit: str) -> float | None:
    """For a unit such as "kPa" or "cm H2O". `None` if it is no unit of pressure."""
    return _MMHG_PER_UNIT.get(_plain(unit))


def g_per_unit(unit: str) -> float | None:
    """For a unit such as "mg" or "m/s^2". `None` if it is no unit of acceleration."""
    return _G_PER_UNIT.get(_plain(unit))


def _plain(unit: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unit.lower().replace("²", "2").replace("₂", "2"))
