"""The sensor's zero, and the detector that follows the live cuff."""

from types import SimpleNamespace

import numpy as np
import pytest

from sphygmo_edge import LEAD_OFF, MISSING
from sphygmo_edge.cuff import sweep_detector
from sphygmo_edge.cuff.methods import maximum_amplitude
from sphygmo_edge.cuff.sweep_detector import SweepDetector
from sphygmo_edge.cuff.zero import Zero, steady_level, zero_of_recording
from sphygmo_edge.cuff_result import CuffResult


def second(mmhg):
    return np.full(125, MISSING if mmhg is None else round(1000 * mmhg), np.int32)


def zero_mmhg(*levels_mmhg):
    zero = Zero()
    for mmhg in levels_mmhg:
        zero.follow(second(mmhg))
    return None if zero.refusal else zero.counts / 1000


def test_a_second_is_level_if_its_fifths_agree():
    noisy = second(9) + 500 * np.resize(np.array([1, -1, 0, 0, 0], np.int32), 125)
    assert steady_level(noisy) == 9000
    noisy[:25] += 300
    assert steady_level(noisy) == 9060
    noisy[:25] += 1
    assert steady_level(noisy) is None


def test_a_second_without_a_pressure_stays_so():
    off, zero = np.full(125, LEAD_OFF, np.int32), Zero()
    zero.follow(second(-9))
    detector = SweepDetector(maximum_amplitude)
    detector.process(off)
    assert (steady_level(off), zero.subtract(off)[0], detector.pressure_mmhg) == (None, LEAD_OFF, None)


def test_the_pressure_that_is_shown_is_the_newest():
    detector = SweepDetector(maximum_amplitude)
    assert not detector.disturbs_arm
    detector.process(1000 * np.arange(125, dtype=np.int32))
    assert detector.pressure_mmhg == 124


@pytest.mark.parametrize(
    ("levels_mmhg", "expected_mmhg"),
    [
        ([0.3], 0),
        ([0.301], 0.301),
        ([20], 20),
        ([20.001], 0),
        ([-20], -20),
        ([-20.001], None),
        ([-25, 4], 4),
        ([9, None, 170, 170], 9),
        ([9, 9.2, 8.8], 9),
        ([9, 3], 3),
        ([2, *[5] * 9], 2),
        ([2, *[5] * 10], 5),
        ([2, *[17] * 10], 17),
        ([2, *[17.001] * 100], 2),
    ],
)
def test_the_zero_follows_a_slack_cuff_and_not_air_that_comes_or_stays(levels_mmhg, expected_mmhg):
    assert zero_mmhg(*levels_mmhg) == expected_mmhg


@pytest.mark.parametrize(
    ("levels_mmhg", "expected_mmhg"),
    [
        ([], 0),
        ([9, 100, 2], 9),
        ([9, 24, 2], 2),
        ([9, 24.001, 2], 9),
        ([150, 100, 9], 0),
        ([20, 100, 20], 20),
        ([30, 60.001, 32], None),
        ([30, 150, 27.999], 0),
        ([30, 60, 30], 0),
        ([30, 150, None], 0),
        ([None, 150, 30], 0),
        ([-30, 150, 0], None),
    ],
)
def test_a_recording_is_zeroed_by_its_start_alone(levels_mmhg, expected_mmhg):
    zero = zero_of_recording(np.concatenate([*map(second, levels_mmhg), second(99)[:50]]))
    assert (None if zero.refusal else zero.counts / 1000) == expected_mmhg


def follow(*levels_mmhg):
    """For each second: the pressure shown, whether the arm is disturbed, and the status of any result."""
    detector, rows = SweepDetector(maximum_amplitude), []
    for mmhg in levels_mmhg:
        result = detector.process(second(mmhg))
        rows.append((detector.pressure_mmhg, detector.disturbs_arm, result and result.status))
    return rows


def test_an_offset_is_no_squeeze_and_a_squeeze_disturbs_the_arm_for_five_more_seconds():
    assert follow(16, 31, None) == [(0, False, None), (15, False, None), (None, False, None)]
    rows = follow(16, 31.06, *[16] * 7)
    assert rows[1:] == [(15.1, True, None), *[(0, True, None)] * 5, *[(0, False, None)] * 2]


@pytest.mark.parametrize(
    ("levels_mmhg", "status"),
    [
        ([9, 39, 9], None),
        ([9, 39.001, 9], "no_sweep"),
        ([0, 170, None, None, 170, 0], "incomplete"),
        ([0, *[170] * 199, 0], "steady_hold"),
        ([0, *[170] * 600, 0], "incomplete"),
        ([0, 170, *[None] * 200], "incomplete"),
        ([-30, 170, -30], "offset"),
    ],
)
def test_a_squeeze_has_one_result_when_it_ends(levels_mmhg, status):
    assert [row[2] for row in follow(*levels_mmhg, 0)] == [*[None] * (len(levels_mmhg) - 1), status, None]


@pytest.mark.parametrize(
    ("lowest_mmhg", "dbp_mmhg", "status"),
    [(55, 50, "ok"), (56, 50, "incomplete"), (85, 100, "ok"), (86, 100, "incomplete"), (150, None, "leak")],
)
def test_a_sweep_that_was_cut_short_is_no_calibration(monkeypatch, lowest_mmhg, dbp_mmhg, status):
    result = CuffResult(sbp_mmhg=160, dbp_mmhg=dbp_mmhg, status="ok" if dbp_mmhg else "leak")
    analysis = SimpleNamespace(result=result, sweep=SimpleNamespace(pressure=1000 * np.array([170, lowest_mmhg])))
    monkeypatch.setattr(sweep_detector, "analyse_pressure", lambda counts, method: analysis)
    assert follow(0, 170, 0)[-1][2] == status


@pytest.mark.parametrize(
    ("mmhg", "activity_g", "status"), [(30.001, 0.05, "movement"), (170, 0.049, "steady_hold"), (30, 1, "steady_hold")]
)
def test_movement_spoils_the_sweep_in_which_it_comes_and_no_other(mmhg, activity_g, status):
    detector, still, ending = SweepDetector(maximum_amplitude), [second(170)] * 20, second(170)
    ending[-1] = round(1000 * mmhg)
    results = [*map(detector.process, still), detector.process(ending, activity_g)]
    results += map(detector.process, [second(0), *still, second(0)])
    assert [result.status for result in results if result] == [status, "steady_hold"]
