"""A calibration is as old as the wall clock says, and each reading knows when it was taken."""

from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest

from patient import SimulatedPatient
from rig import PPG_ALONE, START_UNIX_S, Rig
from sphygmo_edge import Calibration, Signal, Status, clock
from sphygmo_edge.device.cuff_reading_filter import SQUEEZE_S
from sphygmo_edge.device.hooks import EnteredReading
from sphygmo_edge.pipeline import Options

FIRST = [Calibration(0, 120, 80)]
HOUR_S = 3600


@pytest.fixture(autouse=True)
def short_fills(monkeypatch):
    """A long gap is filled with an hour of missing samples. A few seconds of them are quicker, and a harder test."""
    monkeypatch.setattr("sphygmo_edge.sensors.hub.stream.MAX_GAP_MS", 5000)


def calibrated(bundle, **setup):
    rig = Rig().start(bundle, calibrations=FIRST, **setup)
    assert rig.play(20)[-1].status == Status.OK
    return rig


def jump_counters(rig):
    rig.counter_s += 20 * HOUR_S


def sleep(rig):
    rig.clock.advance(20 * HOUR_S)


def step_the_date(rig):
    rig.clock.unix += 72 * HOUR_S


@pytest.mark.parametrize("lose_time", [jump_counters, sleep, step_the_date])
def test_time_that_no_sample_counted_expires_the_calibration_and_its_stored_copy(bundle, tmp_path, lose_time):
    rig = calibrated(bundle, state_folder=tmp_path)
    lose_time(rig)
    readings = rig.play(20)
    assert all(reading.sbp_mmhg is None for reading in readings)
    assert (readings[-1].status, readings[-1].wants_cuff) == (Status.CALIBRATION_EXPIRED, True)
    rig.end(cleanly=False)
    assert rig.start(bundle, state_folder=tmp_path).play(20)[-1].status == Status.UNCALIBRATED


def test_a_short_sleep_adds_to_the_age(bundle):
    rig = calibrated(bundle)
    rig.clock.advance(100)
    assert rig.play(45)[-1].calibration_age_s == pytest.approx(165, abs=1)


def test_a_gap_that_the_samples_count_is_not_counted_twice(bundle):
    rig = calibrated(bundle)
    rig.unplug(4, counted=True)
    assert rig.play(15)[-1].calibration_age_s == pytest.approx(39, abs=0.1)


def test_samples_that_come_slowly_cannot_stretch_the_expiry(bundle):
    rig = Rig().start(bundle, calibrations=FIRST, options=Options(expiry_s=60))
    shown_s = [rig.clock.unix - START_UNIX_S for _ in range(50) if rig.play(1, speed=0.5)[-1].sbp_mmhg]
    assert 55 < max(shown_s) <= 63


def test_a_fast_replay_gives_the_same_readings_with_times_that_are_not_in_the_future(bundle):
    fast_rig = Rig().start(bundle, calibrations=FIRST)
    fast, live = fast_rig.play(30, speed=100), Rig().start(bundle, calibrations=FIRST).play(30)
    assert [vars(reading) | {"time": 0} for reading in fast] == [vars(reading) | {"time": 0} for reading in live]
    assert all(a.time < b.time for a, b in pairwise(fast))
    assert unix_s(fast[-1]) <= fast_rig.clock.unix


def test_setting_the_clock_back_or_for_the_first_time_keeps_a_calibration_and_its_true_age(bundle, tmp_path):
    for was_set, step_s in ((True, -72 * HOUR_S), (False, 72 * HOUR_S)):
        rig = Rig()
        rig.clock.set = was_set
        rig.start(bundle, calibrations=FIRST, state_folder=tmp_path)
        assert (rig.play(20)[-1].time is not None) == was_set
        rig.clock.unix, rig.clock.set = rig.clock.unix + step_s, True
        last = rig.play(5)[-1]
        assert (last.status, unix_s(last)) == (Status.OK, pytest.approx(rig.clock.unix, abs=0.1))
        rig.end(cleanly=False)
        rig.clock.reboot(60, has_battery=True)
        assert rig.start(bundle, state_folder=tmp_path).play(1)[-1].calibration_age_s == pytest.approx(87, abs=2)


def unix_s(reading):
    parsed = datetime.fromisoformat(reading.time)
    assert parsed.utcoffset() is not None
    return parsed.timestamp()


def test_times_are_those_of_the_samples_after_a_late_start_and_through_a_gap(bundle):
    rig = Rig().start(bundle)
    rig.unplug(20)
    readings = rig.play(5)
    rig.unplug(4, counted=True)
    readings += rig.play(5)
    assert [unix_s(reading) - START_UNIX_S for reading in readings] == pytest.approx(range(21, 35), abs=1.1)


def test_a_reading_typed_while_unplugged_is_paired_with_the_pulses_after(bundle):
    """The wearer's pulse changes while the sensor is away, so a pairing with the earlier pulses would be far off."""
    rig = calibrated(bundle)
    rig.unplug(90)
    rig.press("144/88\r")
    assert "waits for the sensor" in rig.view.notice
    rig.unplug(5)
    readings = rig.play(25)
    assert next(reading.sbp_mmhg for reading in readings if reading.sbp_mmhg) == pytest.approx(144, abs=1.5)
    assert readings[-1].calibration_age_s == pytest.approx(30, abs=1.5)


class Squeezed:
    """A wearer whose pulse a cuff on the same arm stops from 60 s to `until_s`."""

    def __init__(self, until_s):
        self._patient, self._until_s, self.channels = SimulatedPatient(999, PPG_ALONE), until_s, PPG_ALONE

    def between(self, start_ms, stop_ms):
        counts = self._patient.between(start_ms, stop_ms)
        return {Signal.PPG: np.full(100, 120_000, np.int32)} if 60 <= start_ms / 1000 < self._until_s else counts


@pytest.mark.parametrize(("until_s", "away_s"), [(65, 0), (85, 0), (65, 5), (85, 5)])
def test_a_bluetooth_cuff_s_reading_is_paired_with_the_pulses_before_its_squeeze(bundle, until_s, away_s):
    rig = Rig(wearer=Squeezed(until_s)).start(bundle)
    rig.play(110)
    if away_s:
        rig.unplug(away_s, counted=True)
    rig.hooks.inbox.put(EnteredReading(130, 85, "bluetooth", SQUEEZE_S))
    rig.runtime.step(0)
    assert rig.play(50)[-1].status == Status.OK
    [point] = rig.runtime.instrument._pipeline.points
    assert (point.calibration.t_s, point.unseen_s) == pytest.approx((110 + away_s - SQUEEZE_S, 0), abs=2)


def test_a_reading_typed_in_a_silence_waits_for_new_pulses_even_if_the_counters_show_no_gap(bundle):
    rig = calibrated(bundle)
    rig.clock.advance(5)
    rig.press("170/95\r")
    shown_mmhg = [reading.sbp_mmhg for reading in rig.play(15)]
    assert (shown_mmhg[2], shown_mmhg[-1]) == (None, pytest.approx(170, abs=3))


@pytest.mark.parametrize("typed", [False, True])
def test_a_reading_from_long_before_the_sensor_came_is_not_used(bundle, typed):
    rig = Rig().start(bundle, calibrations=[] if typed else FIRST)
    if typed:
        rig.press("120/80\r")
    rig.unplug(HOUR_S)
    assert rig.play(20)[-1].status == Status.UNCALIBRATED
    assert "120/80 is not used" in rig.view.advice


@pytest.mark.parametrize(
    ("is_board", "synchronised", "battery_lag_s", "believed"),
    [
        (False, False, None, True),
        (True, False, None, False),
        (True, True, None, True),
        (True, False, 1, True),
        (True, False, 1e9, False),
    ],
)
def test_a_board_s_date_is_believed_only_with_a_time_server_or_a_battery(
    monkeypatch, tmp_path, is_board, synchronised, battery_lag_s, believed
):
    monkeypatch.setattr(clock, "_DEVICE_TREE", tmp_path if is_board else tmp_path / "absent")
    monkeypatch.setattr(clock, "_BATTERY_CLOCK", tmp_path / "since_epoch")
    monkeypatch.setattr(clock, "_is_synchronised", lambda: synchronised)
    monkeypatch.setattr("time.time", lambda: START_UNIX_S)
    if battery_lag_s is not None:
        (tmp_path / "since_epoch").write_text(f"{START_UNIX_S - battery_lag_s:.0f}\n")
    assert clock.Clock().is_set() == believed
    monkeypatch.setattr("time.time", lambda: 86_400.0)
    assert not clock.Clock().is_set()
