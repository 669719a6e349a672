"""An arm that turns after the cuff reading."""

import numpy as np
import pytest

from sphygmo_edge import Calibration, Channel, Signal, load_bundle
from sphygmo_edge.calibration.point import CuffEntry
from sphygmo_edge.channels import ACC_SIGNALS, to_counts
from sphygmo_edge.clock import Clock
from sphygmo_edge.pipeline import Pipeline
from sphygmo_edge.storage.calibration_store import CalibrationStore
from steady_wearer import CHANNELS, pulses

WORN = [*CHANNELS, *(Channel(axis, 25) for axis in ACC_SIGNALS)]
TRACKER = load_bundle()


def last_reading(pipeline, tilt_deg, gain=1000):
    gravity = gain * np.array([[np.sin(np.radians(tilt_deg))], [0], [np.cos(np.radians(tilt_deg))]])
    axes = to_counts(gravity + np.random.default_rng(0).normal(0, gain / 300, (3, 34 * 25)))
    return list(pipeline.push({Signal.PPG: pulses(34), **dict(zip(ACC_SIGNALS, axes, strict=True))}))[-1]


def calibrated(gain=1000):
    pipeline = Pipeline(WORN, TRACKER, [Calibration(30, 120, 80)])
    assert last_reading(pipeline, 20, gain).widened_by is None
    return pipeline


def margin(reading):
    return reading.sbp_high_mmhg - reading.sbp_mmhg


@pytest.mark.parametrize(("tilt_deg", "added_mmhg"), [(30, 0), (65, 10.1), (-70, 23.7)])
def test_a_turned_arm_widens_the_interval_until_it_is_back(tilt_deg, added_mmhg):
    pipeline, level = calibrated(), last_reading(calibrated(), 20)
    turned = last_reading(pipeline, tilt_deg)
    assert margin(turned) == pytest.approx(np.hypot(margin(level), added_mmhg), abs=0.4)
    assert (turned.widened_by, turned.wants_cuff) == ("posture" if added_mmhg else None, False)
    assert last_reading(pipeline, 20).widened_by is None


def test_a_new_cuff_reading_sets_the_direction_anew():
    pipeline = calibrated()
    last_reading(pipeline, 90)
    pipeline.calibrate(CuffEntry(Calibration(100, 120, 80)))
    assert last_reading(pipeline, 90).widened_by is None
    assert last_reading(pipeline, 20).widened_by == "posture"


def test_the_direction_outlives_a_restart(tmp_path):
    first, store = calibrated(), CalibrationStore(tmp_path, Clock())
    store.save(first.points, first.t_s)
    assert last_reading(Pipeline(WORN, TRACKER, carryover=store.restore(TRACKER.digest)), 90).widened_by == "posture"


def test_an_accelerometer_that_was_dead_at_the_cuff_reading_widens_nothing():
    reading = last_reading(calibrated(gain=0), 90)
    assert (reading.status, reading.widened_by) == ("ok", None)
