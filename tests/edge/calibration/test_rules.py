"""Slips, sittings, late arrivals and disagreements, on a pulse that never changes."""

import random

import pytest

from rig import FakeClock
from sphygmo_edge import Calibration, Monitor, Status, load_bundle
from sphygmo_edge.calibration.point import CuffEntry, Withdrawal
from sphygmo_edge.cuff_reading import REAL_CUFF_SD_MMHG, Role
from sphygmo_edge.pipeline import Pipeline
from sphygmo_edge.storage.calibration_store import CalibrationStore
from steady_wearer import CHANNELS, SteadyWearer

TRACKER = load_bundle()


def wear(monitor, from_s, to_s):
    return list(monitor.push(SteadyWearer().between(1000 * from_s, 1000 * to_s)))


def after(pressures_mmhg, every_s, later_s=5, bundle=TRACKER):
    cuffs = [Calibration(30 + every_s * i, *pair) for i, pair in enumerate(pressures_mmhg)]
    return wear(Monitor(CHANNELS, bundle, cuffs), 0, cuffs[-1].t_s + later_s)[-1]


def pressure(reading):
    return reading.sbp_mmhg, reading.dbp_mmhg


def test_a_reading_within_30_s_corrects_the_last_as_if_that_had_never_been():
    corrected = Monitor(
        CHANNELS, TRACKER, [Calibration(30, 120, 80), Calibration(300, 204, 64), Calibration(308, 124, 64)]
    )
    clean = Monitor(CHANNELS, TRACKER, [Calibration(30, 120, 80), Calibration(308, 124, 64)])
    slipped, wanted = wear(corrected, 0, 330), wear(clean, 0, 330)
    assert slipped[303].sbp_mmhg == pytest.approx(204, abs=3)
    assert slipped[308:] == wanted[308:]


@pytest.mark.parametrize("model", ["tracker", "nnoe-ppg"])
def test_the_readings_of_a_sitting_are_averaged(model):
    sbps_mmhg = [118, 124, 115, 121, 119, 123, 116, 122, 118, 134]
    last = after([(sbp_mmhg, 80) for sbp_mmhg in sbps_mmhg], 60, bundle=load_bundle(model))
    assert pressure(last) == pytest.approx((121, 80), abs=2)
    assert (last.wants_cuff, last.calibration_age_s) == (False, 5)


def test_a_reading_that_arrives_late_counts_at_its_own_time():
    late, in_order = Monitor(CHANNELS, TRACKER, [Calibration(200, 120, 80)]), Monitor(CHANNELS, TRACKER)
    wear(late, 0, 210)
    late.calibrate(Calibration(100, 160, 100))
    for cuff in (Calibration(200, 120, 80), Calibration(100, 160, 100)):
        in_order.calibrate(cuff)
    last = wear(late, 210, 215)[-1]
    assert last == wear(in_order, 0, 215)[-1]
    assert pressure(last) == pytest.approx((120, 80), abs=2)
    assert (last.sbp_high_mmhg, last.wants_cuff) == (pytest.approx(160, abs=3), True)


def test_a_reading_from_long_ago_does_not_unsettle_a_newer_one():
    monitor = Monitor(CHANNELS, TRACKER, [Calibration(-5000, 160, 100), Calibration(30, 120, 80)])
    monitor.calibrate(Calibration(-9000, 170, 100))
    last = wear(monitor, 0, 40)[-1]
    assert (pressure(last), last.wants_cuff) == (pytest.approx((120, 80), abs=2), False)


@pytest.mark.parametrize(
    ("pressures_mmhg", "every_s", "later_s", "reached_mmhg"),
    [
        ([(120, 80), (121, 80), (210, 80)], 60, 5, 121),
        ([(120, 80), (160, 100), (200, 120), (120, 80)], 180, 5, 200),
        ([(130, 80)] * 4 + [(70, 45)], 180, 5, 130),
        ([(130, 80)] * 4 + [(70, 45)], 180, 185, 130),
        ([(120, 80), (295, 25)], 180, 5, 120),
    ],
)
def test_while_readings_disagree_the_number_follows_the_newest(pressures_mmhg, every_s, later_s, reached_mmhg):
    last = after(pressures_mmhg, every_s, later_s)
    assert pressure(last) == pytest.approx(pressures_mmhg[-1], abs=3)
    assert (last.category, last.wants_cuff) == (None, True)
    assert last.sbp_low_mmhg - 3 <= reached_mmhg <= last.sbp_high_mmhg + 3
    far_side_mmhg = last.sbp_low_mmhg if reached_mmhg > last.sbp_mmhg else last.sbp_high_mmhg
    assert abs(far_side_mmhg - last.sbp_mmhg) < 20, "it reaches back, and not as far the other way"
    assert 50 <= last.sbp_low_mmhg < last.sbp_high_mmhg <= 300 and 20 <= last.dbp_low_mmhg < last.dbp_high_mmhg <= 200


def test_two_in_a_row_that_agree_end_any_disagreement():
    last = after([(120, 80), (160, 100), (200, 120), (120, 80), (122, 80)], 180)
    assert (pressure(last), last.wants_cuff) == (pytest.approx((121, 80), abs=3), False)


def test_a_model_without_an_interval_also_doubts_a_reading():
    last = after([(120, 80), (121, 80), (210, 80)], 60, bundle=load_bundle("nnoe-ppg"))
    assert (last.sbp_mmhg, last.category, last.wants_cuff) == (pytest.approx(210, abs=3), None, True)


def test_withdrawing_readings_brings_back_those_that_they_outvoted():
    wrong = [Calibration(400, 200, 110), Calibration(460, 202, 110)]
    monitor, clean = (Monitor(CHANNELS, TRACKER, [Calibration(30, 120, 80), *more]) for more in (wrong, ()))
    assert not wear(monitor, 0, 470)[-1].wants_cuff
    assert [monitor.withdraw(cuff) for cuff in (*wrong, wrong[0])] == [True, True, False]
    assert wear(monitor, 470, 475) == wear(clean, 0, 475)[470:]


def test_a_reading_can_be_withdrawn_after_time_was_skipped():
    monitor = Monitor(CHANNELS, TRACKER, [Calibration(30, 120, 80)])
    wear(monitor, 0, 40)
    monitor.skip(900)
    assert monitor.withdraw(Calibration(30, 120, 80))
    assert wear(monitor, 40, 60)[-1].status == Status.UNCALIBRATED


def test_a_reading_from_before_a_skip_is_as_old_when_it_arrives_after_it():
    monitor = Monitor(CHANNELS, TRACKER, [Calibration(90, 120, 80)])
    wear(monitor, 0, 100)
    monitor.skip(900)
    monitor.calibrate(Calibration(40, 160, 100))
    last = wear(monitor, 100, 120)[-1]
    assert (last.sbp_mmhg, last.calibration_age_s) == (pytest.approx(120, abs=2), 930)
    monitor.calibrate(Calibration(100, 130, 80))
    assert wear(monitor, 120, 125)[-1].calibration_age_s == 25
    assert monitor.withdraw(Calibration(100, 130, 80))


def test_a_check_changes_nothing_and_withdrawing_it_spares_a_calibration_with_its_pressures():
    checked, clean = (Pipeline(CHANNELS, TRACKER, [Calibration(30, 120, 80)]) for _ in range(2))
    readings = wear(checked, 0, 100)
    for sbp_mmhg in (170, 120):
        checked.calibrate(CuffEntry(Calibration(99, sbp_mmhg, 80), role=Role.CHECK))
    assert checked.withdraw(Withdrawal(120, 80, 99))
    assert readings + wear(checked, 100, 110) == wear(clean, 0, 110)


class Day:
    """Random cuff readings, with an account of its own of which one was taken last."""

    def __init__(self, seed, folder):
        self.random, self.clock = random.Random(seed), FakeClock()
        self.store, self.pipeline = CalibrationStore(folder, self.clock), Pipeline(CHANNELS, TRACKER)
        self.now_s = self.started_s = self.checked = 0
        self.taken = []

    def wear(self, seconds):
        readings = wear(self.pipeline, self.now_s, self.now_s + seconds)
        self.now_s += seconds
        self.clock.advance(seconds)
        newest = max(self.taken, key=lambda cuff: cuff.t_s, default=None)
        for one in readings:
            if one.sbp_mmhg is not None and self.started_s + one.t_s - newest.t_s <= 120:
                sbp_sd_mmhg, dbp_sd_mmhg = REAL_CUFF_SD_MMHG
                assert one.sbp_low_mmhg - sbp_sd_mmhg <= newest.sbp_mmhg <= one.sbp_high_mmhg + sbp_sd_mmhg
                assert one.dbp_low_mmhg - dbp_sd_mmhg <= newest.dbp_mmhg <= one.dbp_high_mmhg + dbp_sd_mmhg
                assert 50 <= one.sbp_low_mmhg <= one.sbp_mmhg <= one.sbp_high_mmhg <= 300
                self.checked += 1

    def measure(self, age_s=0):
        near_mmhg = (
            self.taken[-1].sbp_mmhg if self.taken and self.random.random() < 0.6 else self.random.randint(80, 240)
        )
        sbp_mmhg = min(max(round(self.random.gauss(near_mmhg, 12)), 70), 280)
        cuff = Calibration(self.now_s - 0.5 - age_s, sbp_mmhg, round(0.6 * sbp_mmhg) + self.random.randint(-9, 9))
        self.taken = [*(one for one in self.taken if abs(one.t_s - cuff.t_s) > 30), cuff]
        self.pipeline.calibrate(CuffEntry(Calibration(cuff.t_s - self.started_s, cuff.sbp_mmhg, cuff.dbp_mmhg)))
        self.wear(self.random.choice([8, 20, 60, 170]))

    def arrive_late(self):
        self.measure(self.random.choice([40, 75, 200]))

    def withdraw(self):
        if self.taken:
            cuff = self.taken.pop(self.random.randrange(-min(len(self.taken), 3), 0))
            self.pipeline.withdraw(Withdrawal(cuff.sbp_mmhg, cuff.dbp_mmhg, cuff.t_s - self.started_s))
            self.wear(5)

    def restart(self):
        self.store.save(() if self.pipeline.points_are_outdated else self.pipeline.points, self.now_s - self.started_s)
        self.pipeline, self.started_s = Pipeline(CHANNELS, TRACKER, carryover=self.store.restore("")), self.now_s
        self.wear(20)


@pytest.mark.parametrize("seed", range(6))
def test_just_after_a_reading_the_interval_comes_within_the_cuff_s_error_of_it(seed, tmp_path):
    day = Day(seed, tmp_path)
    for act in day.random.choices([Day.measure] * 5 + [Day.arrive_late, Day.withdraw, Day.restart], k=30):
        act(day)
    assert day.checked > 400, "the day must show pressures, or it tests nothing"
