"""A sensor that comes off, time that passes unseen, and cuff readings that err."""

import math

import numpy as np
import pytest

from sphygmo_edge import LEAD_OFF, MISSING, Calibration, InputError, Monitor, Signal, Status, load_bundle
from sphygmo_edge.calibration.exertion import ExertionSinceCuff
from sphygmo_edge.calibration.point import CuffEntry
from sphygmo_edge.pipeline import Carryover, Options, Pipeline
from steady_wearer import CHANNELS, RATE_HZ, pulses

CUFF = Calibration(30, 120, 80)
TRACKER = load_bundle()


def stranger(seconds):
    return pulses(seconds, beat_s=0.65, width_s=0.08, echo=0.6)


def off(seconds, mark=LEAD_OFF):
    return np.full(seconds * RATE_HZ, mark, np.int32)


def noise(seconds):
    return np.random.default_rng(0).integers(-500, 500, seconds * RATE_HZ, np.int32)


def feed(monitor, *parts):
    return list(monitor.push({Signal.PPG: np.concatenate(parts)}))


def worn(*calibrations, **options):
    """A monitor that has had a minute of the wearer, with a cuff reading in it."""
    monitor = Monitor(CHANNELS, TRACKER, [CUFF, *calibrations], **options)
    assert feed(monitor, pulses(60))[-1].status == Status.OK
    return monitor


def margin(reading):
    return reading.sbp_high_mmhg - reading.sbp_mmhg


def test_the_same_wearer_goes_on_soon_after_a_break():
    after = feed(worn(), off(240), pulses(20))[240:]
    assert after[12].status == Status.OK
    assert after[-1].sbp_mmhg == pytest.approx(120, abs=3)


@pytest.mark.parametrize(
    "gap", [off(20), off(240), off(240, MISSING), noise(120)], ids=["brief", "off", "lost", "noise"]
)
def test_another_wearer_gets_no_pressure_until_their_own_cuff_reading(gap):
    monitor = worn()
    feed(monitor, gap)
    after = feed(monitor, stranger(60))
    assert all(reading.sbp_mmhg is None for reading in after)
    assert (after[-1].status, after[-1].wants_cuff) == (Status.PULSE_CHANGED, True)
    assert "not as it was" in monitor.cuff_problem
    monitor.calibrate(Calibration(after[-1].t_s, 75, 40))
    last = feed(monitor, stranger(5))[-1]
    assert (last.sbp_mmhg, last.wants_cuff, monitor.cuff_problem) == (pytest.approx(75, abs=3), False, None)


def test_poor_signal_with_glimpses_of_the_pulse_is_no_break():
    readings = feed(worn(), *[noise(20), pulses(12)] * 5, pulses(45, beat_s=0.6))
    assert readings[-1].status == Status.OK


def test_a_cuff_reading_taken_in_the_break_is_the_new_wearers():
    after = feed(worn(Calibration(280, 90, 50)), off(240), stranger(60))[240:]
    assert after[-1].status == Status.OK
    assert [reading.sbp_mmhg for reading in after if reading.sbp_mmhg] == pytest.approx(
        [90] * sum(reading.status == Status.OK for reading in after), abs=3
    )


def test_after_a_long_break_even_the_same_pulse_needs_the_cuff():
    monitor = worn()
    last = feed(monitor, off(31 * 60), pulses(30))[-1]
    assert (last.status, last.wants_cuff) == (Status.CALIBRATION_EXPIRED, True)
    assert "30 minutes" in monitor.cuff_problem


@pytest.mark.parametrize(
    ("parts", "break_s", "status"),
    [
        (pulses, 600, Status.OK),
        (stranger, 5, Status.PULSE_CHANGED),
        (pulses, 3600, Status.CALIBRATION_EXPIRED),
    ],
)
def test_a_stored_calibration_is_checked_at_a_restart(parts, break_s, status):
    first = Pipeline(CHANNELS, TRACKER, [CUFF])
    feed(first, pulses(40))
    first.skip(60)
    second = Pipeline(CHANNELS, TRACKER, carryover=Carryover(first.points, break_s))
    readings = feed(second, parts(45))
    assert readings[-1].status == status
    assert any(reading.sbp_mmhg for reading in readings) == bool(second.points) == (status == Status.OK)


def test_a_recording_made_without_the_check_replays_without_it():
    pipeline = Pipeline(CHANNELS, TRACKER, [CUFF], Options(check_wearer=False))
    assert feed(pipeline, pulses(60), off(60), stranger(45))[-1].status == Status.OK


def test_time_outside_the_samples_ages_a_calibration():
    monitor = worn()
    monitor.skip(600)
    last = feed(monitor, pulses(20))[-1]
    assert (last.status, last.t_s, last.calibration_age_s) == (Status.OK, 79.98, 650)


@pytest.mark.parametrize("duration_s", [20 * 3600, math.inf])
def test_a_long_or_unknown_time_outside_the_samples_ends_a_calibration(duration_s):
    monitor = worn()
    monitor.skip(duration_s)
    assert {reading.status for reading in feed(monitor, pulses(20))} <= {Status.CALIBRATION_EXPIRED, Status.MOVEMENT}


@pytest.mark.parametrize("duration_s", [-1, math.nan])
def test_time_cannot_be_skipped_backwards(duration_s):
    with pytest.raises(InputError, match="time skipped"):
        worn().skip(duration_s)


def test_a_reading_typed_while_unplugged_is_tied_to_later_pulses():
    pipeline = Pipeline(CHANNELS, TRACKER)
    t_s = feed(pipeline, pulses(60))[-1].t_s
    pipeline.skip(0)
    pipeline.calibrate(CuffEntry(Calibration(t_s, 144, 88)))
    feed(pipeline, pulses(20))
    assert pipeline.points[-1].span_s[0] > t_s


def test_a_calibration_waits_ten_minutes_for_a_pulse_with_a_wider_interval():
    late = feed(Monitor(CHANNELS, TRACKER, [Calibration(0, 120, 80)]), off(540), pulses(30))[-1]
    seen = feed(Monitor(CHANNELS, TRACKER, [Calibration(0, 120, 80)]), pulses(570))[-1]
    assert late.sbp_mmhg == pytest.approx(120, abs=3)
    assert margin(late) > margin(seen) + 5


def test_a_calibration_with_no_pulse_in_ten_minutes_is_dropped_and_the_earlier_one_stands():
    monitor = worn(Calibration(100, 170, 100))
    last = feed(monitor, off(660), pulses(20))[-1]
    assert (last.sbp_mmhg, last.wants_cuff) == (pytest.approx(120, abs=3), True)
    assert monitor.cuff_problem == "calibration 170/100 is not used: there was no good pulse within 10 minutes of it"


def after_cuffs(pressures_mmhg, times_s=None, **options):
    times_s = times_s or [30 + 180 * i for i in range(len(pressures_mmhg))]
    cuffs = [Calibration(t_s, *pair) for t_s, pair in zip(times_s, pressures_mmhg, strict=True)]
    return feed(Monitor(CHANNELS, TRACKER, cuffs, **options), pulses(times_s[-1] + 5))[-1]


@pytest.mark.parametrize("cuff_sd_mmhg", [(0, 0), (6, 5)])
def test_a_contradicting_reading_is_held_by_the_interval_and_asks_for_another(cuff_sd_mmhg):
    last = after_cuffs([(120, 80)] * 7 + [(80, 50)], cuff_sd_mmhg=cuff_sd_mmhg)
    assert last.sbp_low_mmhg <= 80 and last.sbp_high_mmhg >= 118
    assert last.dbp_low_mmhg <= 50 and last.dbp_high_mmhg >= 78
    assert (last.wants_cuff, last.category) == (True, None)


@pytest.mark.parametrize("later_s", [60, 300])
@pytest.mark.parametrize("again_mmhg", [(120, 80), (80, 50)])
def test_the_next_reading_settles_a_contradiction(again_mmhg, later_s):
    last = after_cuffs([(120, 80), (120, 80), (80, 50), again_mmhg], [30, 210, 390, 390 + later_s])
    assert (last.sbp_mmhg, last.dbp_mmhg) == pytest.approx(again_mmhg, abs=3)
    assert not last.wants_cuff


def test_a_real_cuffs_errors_are_averaged_and_an_ideal_cuff_is_believed():
    scattered = [(116, 77), (123, 82), (118, 79), (121, 80), (129, 87)]
    real, ideal = after_cuffs(scattered), after_cuffs(scattered, cuff_sd_mmhg=(0, 0))
    assert real.sbp_mmhg < ideal.sbp_mmhg - 2
    assert (real.sbp_mmhg, real.dbp_mmhg) == pytest.approx((121.4, 81), abs=3.5)
    assert not real.wants_cuff


def test_the_interval_includes_the_cuffs_error():
    sds_mmhg = (0, 6, 12, 25)
    margins = [margin(after_cuffs([(120, 80)], cuff_sd_mmhg=(sd, sd * 5 / 6))) for sd in sds_mmhg]
    assert margins == sorted(margins)
    assert all(ours >= 1.5 * sd for ours, sd in zip(margins, sds_mmhg, strict=True))
    assert margin(after_cuffs([(120, 80)])) == margins[1], "a real cuff is the default"


@pytest.mark.parametrize("cuff_sd_mmhg", [6, (6,), (-1, 5), (6, math.nan), (31, 5), "65", ("6", "5")])
def test_an_impossible_cuff_error_is_refused(cuff_sd_mmhg):
    with pytest.raises(InputError, match="two numbers from 0 to 30"):
        Monitor(CHANNELS, TRACKER, cuff_sd_mmhg=cuff_sd_mmhg)


def test_a_cuff_reading_accounts_for_the_exertion_before_it_but_not_for_the_recovery():
    exertion = ExertionSinceCuff()
    assert [exertion.process(level) for level in (0, 1, 0.75)] == [0, 1, 0.75]
    exertion.note_cuff()
    assert [exertion.process(level) for level in (0.75, 0.25, 0.875)] == [0, 0.5, 0.875]
