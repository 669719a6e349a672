"""The layout of the UCI "Cuff-Less Blood Pressure Estimation" set: three rows, PPG, ABP and ECG, at 125 Hz."""

import numpy as np

from sphygmo_train.readers.signal_file import ARTERIAL, SignalFile, physical_file
from sphygmo_train.readers.variables import Variables

_ROLES, _RATE_HZ = ("ppg", ARTERIAL, "ecg"), 125
_GAINS = {"ppg": 1023, "ecg": 1000}


def as_uci_record(name: str, variables: Variables) -> SignalFile | None:
    """`None` unless the variables are just three rows without names, with an arterial pressure in the middle one."""
    arrays = [value for value in variables.values() if isinstance(value, np.ndarray)]
    unnamed = len(variables) == 1 or all(key.startswith("row ") for key in variables)
    if not unnamed or len({array.shape for array in arrays}) != 1 or (rows := np.squeeze(arrays)).ndim != 2:
        return None
    rows = np.asarray(rows if len(rows) == len(_ROLES) else rows.T, np.float64)
    if len(rows) != len(_ROLES) or not np.isfinite(rows).any(axis=1).all():
        return None
    ppg, arterial_mmhg, ecg = np.nanmedian(np.abs(rows), axis=1)
    if not (max(ppg, ecg) < 10 and 20 < arterial_mmhg < 250):
        return None
    note = f"taken as UCI's layout: PPG, ABP and ECG at {_RATE_HZ} Hz"
    piece = dict(zip(_ROLES, rows, strict=True))
    return physical_file(name, dict.fromkeys(_ROLES, _RATE_HZ), _GAINS, lambda: iter([piece]), [note])
