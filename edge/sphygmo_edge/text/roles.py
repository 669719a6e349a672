"""What each column of a log holds: by its name, or else by its samples."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.errors import InputError

Floats = NDArray[np.float64]
TIME, SKIP = "time", "skip"
PPG_ROLES = ("ir", "ppg", "red")
"""The one that is used comes first."""
_PATTERNS = {
    TIME: r"^t$|^t_(m|u)?s|time|tempo|zeit|temps|tiempo|millis|micros|clock|^(m|u)?s$|^sec",
    SKIP: r"^skip$|^sample|^index$|^idx$|^n$|^n?seq|spo2|bpm|resp|^temp|^acc|gyro",
    "ecg": r"ecg|ekg|^ii$|^mlii$",
    "ir": r"(^|_)ir(_|$|val)|infra",
    "red": r"(^|_)red(_|$|val)",
    "ppg": r"ppg|pleth|bvp|green",
    "abp": r"^abp|^art",
    "cuff": r"cuff|pressure|mmhg|kpa",
}
_QRS_SHARE = 0.08
_RAW_OFFSET_SWINGS = 12
_STRETCH_S = 4


@dataclass(frozen=True)
class Hints:
    """What the user says of a log, where it does not show."""

    rate_hz: float | None = None
    columns: tuple[str, ...] | None = None
    inverted: bool | None = None

    def __post_init__(self) -> None:
        for name in self.columns or ():
            if name not in _PATTERNS:
                raise InputError(f"--columns takes the names {', '.join(_PATTERNS)}; not {name!r}")


def role_of_name(name: str) -> str | None:
    return next((role for role, pattern in _PATTERNS.items() if re.search(pattern, name)), None)


def role_of_samples(values: Floats, rate_hz: float) -> str:
    """ "ecg", "ppg" or "skip". An ECG has a good share of its power from 8 to 25 Hz, where a pulse has next to none."""
    steps = np.diff(values)
    if (
        len(values) < rate_hz
        or len(np.unique(values)) < 8
        or np.mean(steps == np.median(steps)) > 0.8 > np.mean(steps == 0)
    ):
        return SKIP
    stretches = _stretches(values, rate_hz)
    power = np.abs(np.fft.rfft(stretches * np.hanning(stretches.shape[1]))) ** 2
    hz = np.fft.rfftfreq(stretches.shape[1], 1 / rate_hz)
    shares = power[:, (hz >= 8) & (hz < 25)].sum(axis=1) / (power[:, (hz >= 0.8) & (hz < 25)].sum(axis=1) + 1e-30)
    return "ecg" if rate_hz >= 60 and np.median(shares) > _QRS_SHARE else "ppg"


def is_inverted(values: Floats, rate_hz: float) -> bool:
    """Whether a PPG falls at systole.

    Raw optical counts do, and they show by sitting on an offset of many times their swing. Otherwise the
    pulse's shape decides: upright, it spends less time near its peak than near its foot.
    """
    stretches = _stretches(values, rate_hz)
    if np.median(values) > max(_RAW_OFFSET_SWINGS * np.median(np.ptp(stretches, axis=1)), 5000):
        return True
    spectrum = np.fft.rfft(stretches)
    spectrum[:, np.fft.rfftfreq(stretches.shape[1], 1 / rate_hz) < 0.6] = 0
    waves = np.fft.irfft(spectrum)
    return bool(np.median((waves**3).mean(axis=1) / ((waves**2).mean(axis=1) ** 1.5 + 1e-30)) < -0.1)


def _stretches(values: Floats, rate_hz: float) -> Floats:
    """Rows of a few seconds, each less its straight-line trend. Medians over them pass over start-up jumps."""
    length = min(round(_STRETCH_S * rate_hz), len(values))
    rows = values[: len(values) // length * length].reshape(-1, length)
    rows, ramp = rows - rows.mean(axis=1, keepdims=True), np.linspace(-1, 1, length)
    return np.asarray(rows - np.outer(rows @ ramp / (ramp @ ramp), ramp))


def hinted_roles(columns: Sequence[str], roles: Sequence[str | None]) -> list[str | None]:
    """`--columns` names every column, or every one but the time."""
    if len(columns) == len(roles):
        return list(columns)
    if len(columns) != sum(role != TIME for role in roles):
        raise InputError(f"--columns names {len(columns)} columns, and there are {len(roles)}; call an unused one skip")
    remaining = iter(columns)
    return [TIME if role == TIME else next(remaining) for role in roles]
