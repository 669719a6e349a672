"""An old reading, another person's or a doubtful one never becomes a calibration."""

from dataclasses import replace
from datetime import datetime, timedelta

import pytest

from sphygmo_edge.device.cuff_reading_filter import SQUEEZE_S, CuffReadingFilter
from sphygmo_edge.device.hooks import EnteredReading
from sphygmo_edge.sensors.bluetooth.blood_pressure import CuffMeasurement, Trouble

NOW = datetime(2026, 3, 1, 9, 0)


class Clock:
    def __init__(self, is_set=True):
        self.passed_s, self.is_set = 0, lambda: is_set

    def steady_s(self):
        return self.passed_s

    def unix_s(self):
        return NOW.timestamp() + self.passed_s


def reading(at_s=0, **changes):
    return replace(CuffMeasurement(131, 84, 70, True, NOW + timedelta(seconds=at_s), None, Trouble(0)), **changes)


def test_only_the_new_reading_is_used_once_and_with_the_pulses_from_before_the_squeeze():
    reading_filter = CuffReadingFilter(Clock(), None)
    batch = [reading(-86_400, sbp_mmhg=170), reading(-20), reading(-3600, sbp_mmhg=160)]
    assert reading_filter.judge(batch) == EnteredReading(131, 84, "bluetooth", 20 + SQUEEZE_S)
    assert reading_filter.judge(batch) is None


@pytest.mark.parametrize(
    ("batch", "user", "words"),
    [
        ([reading(-600)], None, "it is old"),
        ([reading(3600)], None, "clock is wrong"),
        ([reading(0), reading(3600)], None, "clock is wrong"),
        ([reading(taken=None)], None, "clock is not set"),
        ([reading(user=1)], None, "--bluetooth-user 1"),
        ([reading(-100, user=1), reading(user=2)], 1, "user 2's"),
        ([reading(user=255)], 1, "user 255's"),
        ([reading(-100), reading(trouble=Trouble.MOVEMENT)], None, "movement"),
        ([reading(trouble=Trouble.LOOSE_CUFF)], None, "too loose"),
        ([reading(trouble=Trouble.WRONG_POSITION)], None, "position"),
        ([reading(dbp_mmhg=None)], None, "could not measure"),
        ([reading(sbp_mmhg=0, dbp_mmhg=0)], None, "not a possible"),
        ([reading(has_clock=False, taken=None)], None, "may be an old one"),
    ],
)
def test_the_wearer_is_told_why_a_reading_is_not_used(batch, user, words):
    assert words in CuffReadingFilter(Clock(), user).judge(batch).text


def test_the_wearers_own_number_and_an_irregular_pulse_are_fine():
    assert CuffReadingFilter(Clock(), 2).judge([reading(user=2, trouble=Trouble.IRREGULAR_PULSE)]).sbp_mmhg == 131


@pytest.mark.parametrize(("wrong_by_s", "ours_is_set"), [(-3600, True), (-(10**8), True), (0, False)])
def test_with_a_wrong_clock_the_second_reading_shows_itself_to_be_new(wrong_by_s, ours_is_set):
    reading_filter = CuffReadingFilter(clock := Clock(ours_is_set), None)
    assert "measure once more" in reading_filter.judge([reading(wrong_by_s)]).text
    clock.passed_s = 125
    assert reading_filter.judge([reading(wrong_by_s + 120)]) == EnteredReading(131, 84, "bluetooth", 5 + SQUEEZE_S)
    # This one was taken out of range, and comes an hour late.
    clock.passed_s = 4000
    assert "it is old" in reading_filter.judge([reading(wrong_by_s + 400)]).text


def test_old_readings_that_come_one_by_one_prove_nothing():
    reading_filter = CuffReadingFilter(clock := Clock(), None)
    for clock.passed_s, at_s in ((0, -9000), (4, -8960), (8, -8920)):
        assert "it is old" in reading_filter.judge([reading(at_s)]).text


def test_a_cuff_without_a_clock_is_believed_for_one_reading_at_a_time():
    reading_filter = CuffReadingFilter(clock := Clock(), None)
    clock.passed_s, undated = 100, reading(has_clock=False, taken=None)
    assert reading_filter.judge([undated]).age_s == SQUEEZE_S
    assert "may be an old one" in reading_filter.judge([undated, replace(undated, sbp_mmhg=150)]).text


def test_a_stored_reading_from_the_future_hides_no_new_one_and_is_never_used():
    reading_filter = CuffReadingFilter(clock := Clock(), None)
    memory = [reading(-86_400, sbp_mmhg=170), reading(7200, sbp_mmhg=180)]
    for clock.passed_s, sbp_mmhg in ((0, 131), (600, 125)):
        memory.append(reading(clock.passed_s, sbp_mmhg=sbp_mmhg))
        assert reading_filter.judge(memory) == EnteredReading(sbp_mmhg, 84, "bluetooth", SQUEEZE_S)
    clock.passed_s = 7200
    assert reading_filter.judge(memory) is None


def test_a_whole_memory_with_a_wrong_clock_still_shows_its_second_reading_to_be_new():
    reading_filter = CuffReadingFilter(clock := Clock(), None)
    memory = [reading(-9000), reading(-3600)]
    assert "measure once more" in reading_filter.judge(memory).text
    clock.passed_s = 120
    assert reading_filter.judge([*memory, reading(-3480, sbp_mmhg=125)]).sbp_mmhg == 125


def test_an_undated_reading_may_equal_one_from_long_ago():
    reading_filter = CuffReadingFilter(clock := Clock(), None)
    for clock.passed_s, sbp_mmhg in ((100, 131), (1000, 125), (2000, 131)):
        assert reading_filter.judge([reading(has_clock=False, taken=None, sbp_mmhg=sbp_mmhg)]).sbp_mmhg == sbp_mmhg
