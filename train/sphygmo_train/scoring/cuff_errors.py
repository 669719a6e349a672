"""The errors of a real cuff, drawn at random. Scoring and training add them to the arterial line's pressure."""

import zlib
from collections.abc import Iterable

import numpy as np

from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError
from sphygmo_train.data.reference import WINDOW_S, Floats, Reference, ideal_calibrations

_LOWEST_MMHG, _HIGHEST_MMHG = (50, 20), (300, 200)
_LEAST_PULSE_PRESSURE_MMHG = 15


def draw_cuff_errors(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Pairs of systolic and diastolic errors with an SD of 1. The two of a pair correlate by 0.5."""
    draws = rng.normal(size=(*shape, 3))
    errors: Floats = (draws[..., :2] + draws[..., 2:]) / np.sqrt(2)
    return errors


def with_cuff_errors(
    calibrations: Iterable[Calibration], cuff_sd_mmhg: tuple[float, float], record_name: str
) -> list[Calibration]:
    """The calibrations as a cuff with this SD might have read them. One record always gets the same errors."""
    if not any(cuff_sd_mmhg):
        return list(calibrations)
    rng, read = np.random.default_rng(zlib.crc32(record_name.encode())), []
    for true in calibrations:
        pressures_mmhg = (true.sbp_mmhg, true.dbp_mmhg) + draw_cuff_errors((), rng) * cuff_sd_mmhg
        sbp_mmhg, dbp_mmhg = np.clip(pressures_mmhg, _LOWEST_MMHG, _HIGHEST_MMHG).round(1).tolist()
        read.append(Calibration(true.t_s, max(sbp_mmhg, dbp_mmhg + _LEAST_PULSE_PRESSURE_MMHG), dbp_mmhg))
    return read


def calibrations_for(reference: Reference, every_min: float, cuff_sd_mmhg: tuple[float, float]) -> list[Calibration]:
    """What the model is given. Real cuff readings are given as they are, and others are drawn from the reference.

    Raises `InputError` if a continuous reference has too little to calibrate and then to score.
    """
    if not reference.is_continuous:
        return list(reference.calibrations)
    ideal = ideal_calibrations(reference.windows_mmhg, every_min)
    if not ideal or np.isnan(reference.windows_mmhg[int(ideal[0].t_s) // WINDOW_S :]).all():
        hint = "; if its rows are cuff readings, give each a role, calibrate or check" * (reference.beats is None)
        raise InputError(
            f"record {reference.name} has too little believable pressure in its {reference.kind} "
            f"to calibrate and score{hint}"
        )
    return with_cuff_errors(ideal, cuff_sd_mmhg, reference.name)
