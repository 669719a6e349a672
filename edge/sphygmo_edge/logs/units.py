"""The units that files state: in a column's name, in a row of units, or after each number."""

import re
from collections.abc import Mapping

from sphygmo_edge.channels import MMHG_PER_KPA
from sphygmo_edge.logs.lines import normal_name, parse_number

DAY_S = 86_400
GRAVITY_M_S2 = 9.80665
_MMHG_PER_UNIT = {
    "mm_?hg|torr": 1.0,
    "cm_?hg": 10.0,
    "in_?hg": 25.4,
    "kpa|kilopascals?": MMHG_PER_KPA,
    "hpa|hectopascals?|mbar|millibars?": MMHG_PER_KPA / 10,
    "pa|pascals?": MMHG_PER_KPA / 1000,
    "bar": MMHG_PER_KPA * 100,
    "atm": 760.0,
    "psi[ag]?": 51.7149,
    "cm_?h2[o0]": 0.735559,
    "mm_?h2[o0]": 0.0735559,
    "in_?h2[o0]": 1.86832,
}
_G_PER_UNIT = {"m_?s_?2|m_?s_?s|mps2": 1 / GRAVITY_M_S2, "mg|milli_?g": 1e-3, "g": 1.0}
_S_PER_UNIT = {
    r"ms|msecs?|millis\w*": 1e-3,
    r"us|usecs?|micros\w*": 1e-6,
    r"ns|nsecs?|nanos\w*": 1e-9,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "hours?|hrs": 3600.0,
    "days?": float(DAY_S),
}
RAW_UNITS = "[mu]?v|volts?|voltage|counts?|adc|adu|raw|lsb"
"""A sensor's own output, which needs a scale before it is a pressure."""
UNITS = "|".join((*_MMHG_PER_UNIT, *_G_PER_UNIT, *_S_PER_UNIT, RAW_UNITS, "bpm|hz|nu|au|a_u|na|c"))
_QUANTITY = re.compile(r"([-−+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*([^\W\d][\w/^ .]{0,11}|%|°C)")


def mmhg_per_unit(name: str) -> float | None:
    """For a unit such as "cm H2O", or a name that holds one, such as "cuff_kpa". `None` if there is none."""
    return _look_up(name, _MMHG_PER_UNIT)


def g_per_unit(name: str) -> float | None:
    return _look_up(name, _G_PER_UNIT)


def seconds_per_unit(name: str) -> float | None:
    # "Time of day" and "day time" name no unit.
    return _look_up(re.sub("of_day|day_time", "", normal_name(name)), _S_PER_UNIT)


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(UNITS, normal_name(cell)))


def split_unit(cell: str) -> tuple[float, str]:
    """The number and the unit in a cell such as "120.5 mmHg". The number is NaN if there is none."""
    if (match := _QUANTITY.fullmatch(cell)) and (match[2] == "%" or is_unit(match[2])):
        return parse_number(match[1]), normal_name(match[2])
    return parse_number(cell), ""


def _look_up(name: str, factors: Mapping[str, float]) -> float | None:
    """A unit is a word of the name, or is joined to its end as in "timeMs" and "pressureKpa"."""
    before = "^|_|time|timestamp|elapsed|pressure|cuff"
    name = normal_name(name)
    return next((factor for unit, factor in factors.items() if re.search(f"({before})({unit})($|_)", name)), None)
