"""Each cuff reading tests the estimate just before it, and never one that already knew it."""

from datetime import timedelta

import pytest

from sphygmo_edge import Calibration, Reading, Status
from sphygmo_edge.cuff_result import CuffResult
from sphygmo_edge.history.cuff_check import ReplayChecks
from sphygmo_edge.history.reader import Span, open_history
from wearer import START, Run, pressure_fields

FIRST = Calibration(0, 120, 80)


def estimate(t_s, sbp_mmhg, dbp_mmhg, calibrated_s=0):
    return Reading(t_s=t_s, calibration_age_s=t_s - calibrated_s, **pressure_fields(sbp_mmhg, dbp_mmhg))


def score(calibrations, readings):
    checks = ReplayChecks(calibrations)
    for reading in readings:
        checks.add_reading(reading)
    return checks.finish()


def test_the_errors_and_the_hit_rate():
    cuffs = [FIRST, Calibration(100, 130, 90), Calibration(200, 150, 91)]
    readings = [estimate(60, 99, 60), estimate(99, 126, 83), estimate(100, 130, 90, 100), estimate(199, 136, 92, 100)]
    result = score(cuffs, [*readings, estimate(200, 150, 91, 200)])
    assert (result.count, result.hit_rate) == (2, (0.5, 0.5))
    assert (result.estimate_error_mmhg, result.held_error_mmhg) == ((9, 4), (15, 5.5))
    assert "off by 9.0 / 4.0 mmHg and the calibration held by 15.0 / 5.5" in str(result)
    assert "too few" in str(result)


def test_a_sweep_tests_the_estimate_from_before_it_began():
    sweep = Reading(t_s=140, status=Status.CUFF_SWEEP, cuff=CuffResult(sbp_mmhg=130, dbp_mmhg=85, status="ok"))
    assert score([FIRST], [estimate(100, 127, 84), sweep]).estimate_error_mmhg == (3, 1)


def test_a_correction_tests_the_estimate_from_before_the_slip_which_counts_nowhere():
    readings = [estimate(99, 126, 83), estimate(104, 204, 64, 100), estimate(110, 130, 90, 108)]
    result = score([FIRST, Calibration(100, 204, 64), Calibration(108, 130, 90)], readings)
    assert (result.count, result.estimate_error_mmhg, result.held_error_mmhg) == (1, (4, 7), (10, 10))


def test_a_refused_hard_case_is_scored_as_the_calibration_held():
    readings = [estimate(99, 130, 90), Reading(t_s=399, status=Status.MOVEMENT)]
    result = score([FIRST, Calibration(100, 130, 90), Calibration(400, 168, 100)], readings)
    assert (result.count, result.coverage, result.estimate_error_mmhg) == (2, 0.5, (19, 5))
    assert "50 % of them had an estimate" in str(result)


@pytest.mark.parametrize(
    "readings",
    [[], [estimate(100, 120, 80)], [estimate(299, 120, 80), Reading(t_s=299, status=Status.STALE)]],
    ids=["none", "old", "unplugged"],
)
def test_without_a_recent_estimate_the_calibration_held_is_scored(readings):
    result = score([FIRST, Calibration(300, 130, 90)], [*readings, Reading(t_s=299, status=Status.MOVEMENT)])
    assert (result.coverage, result.estimate_error_mmhg, result.hit_rate) == (0, (10, 10), None)


def test_a_model_without_an_interval_has_no_hit_rate():
    plain = Reading(t_s=99, sbp_mmhg=126, dbp_mmhg=83, status=Status.OK, calibration_age_s=99)
    result = score([FIRST, Calibration(100, 130, 90)], [plain])
    assert result.hit_rate is None
    assert "interval" not in str(result)


def test_after_a_restart_the_calibration_held_is_the_stored_one(tmp_path):
    with Run(tmp_path) as run:
        run.cuff(118, 76)
    with Run(tmp_path, START + timedelta(hours=1)) as run:
        run.cuff_t_s = -3600
        run.seconds(5, 122, 79)
        run.cuff(125, 80, "page")
    with open_history(tmp_path) as history:
        check = history.cuff_readings(Span())[-1].check
    assert (check.held_mmhg, check.estimate.mmhg, check.estimate.low_mmhg) == ((118, 76), (122, 79), (112, 73))
