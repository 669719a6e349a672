"""One history of calibrations for the wearer, across restarts, models and versions."""

import errno
import json
import os
import shutil
from dataclasses import replace

import pytest

from driving import SAMPLES
from rig import START_UNIX_S, FakeClock, Rig
from sphygmo_edge import Calibration, Channel, Signal, Status, load_bundle
from sphygmo_edge.pipeline import Options, points_for
from sphygmo_edge.storage.calibration_store import CalibrationStore

BOTH = (Channel(Signal.PPG, 100, inverted=True), Channel(Signal.ECG, 250))


def stored(bundle, folder, seconds=45, **rig):
    started = Rig(**rig).start(bundle, state_folder=folder, calibrations=[Calibration(0, 141, 91)])
    assert started.play(seconds)[-1].status == Status.OK
    return started


def first_pressure(rig, within_s=60):
    """The first reading that has one, or else the last reading."""
    for _ in range(within_s):
        if (reading := rig.play(1)[-1]).sbp_mmhg is not None:
            break
    return reading


def test_a_start_with_a_fresh_stored_calibration_does_not_inflate_and_it_still_expires(bundle, tmp_path):
    rig = stored(bundle, tmp_path, 20, cuff=True)
    rig.end()
    rig.clock.advance(100)
    rig.start(bundle, state_folder=tmp_path, options=Options(expiry_s=170))
    reading = first_pressure(rig)
    assert reading.sbp_mmhg == pytest.approx(141, abs=4)
    assert reading.calibration_age_s == pytest.approx(120 + reading.t_s, abs=1.5)
    assert rig.sweeps == []
    assert rig.play(50 - round(reading.t_s))[-1].status == Status.CALIBRATION_EXPIRED
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}


@pytest.mark.parametrize(("has_battery", "back_s", "words"), [(False, 0, "not been set"), (True, 500, "set back")])
def test_a_calibration_of_unknown_age_is_not_used_and_the_cuff_is_asked(bundle, tmp_path, has_battery, back_s, words):
    rig = stored(bundle, tmp_path, 20, cuff=True)
    rig.end()
    rig.clock.reboot(60, has_battery)
    rig.clock.unix -= back_s
    assert rig.start(bundle, state_folder=tmp_path).play(2)[-1].calibration_age_s is None
    assert words in rig.errors.text
    assert len(rig.sweeps) == 1


def test_time_without_the_sensor_before_a_quit_counts(bundle, tmp_path):
    rig = stored(bundle, tmp_path, 20)
    rig.unplug(300)
    assert rig.start(bundle, state_folder=tmp_path).play(1)[-1].calibration_age_s == pytest.approx(322, abs=2)
    rig.unplug(3600)
    assert rig.start(bundle, state_folder=tmp_path).play(15)[-1].status == Status.CALIBRATION_EXPIRED


def test_a_rollback_and_a_restart_use_the_newest_calibration(bundle, tmp_path):
    tracker = load_bundle()
    rig = stored(tracker, tmp_path, 20)
    rig.runtime.instrument.switch_model(bundle, "")
    assert first_pressure(rig).sbp_mmhg == pytest.approx(141, abs=4), "a switch of model needs no new cuff reading"
    rig.press("170/105\r")
    rig.play(20)
    rig.t_s = 15  # The simulated pulse changes fast. This is where it was when the cuff reading was typed.
    assert first_pressure(rig.start(tracker, state_folder=tmp_path)).sbp_mmhg == pytest.approx(170, abs=8)


@pytest.fixture(scope="module")
def tracker_s_state(tmp_path_factory):
    stored(load_bundle(), folder := tmp_path_factory.mktemp("state"), channels=BOTH).end()
    return folder


@pytest.mark.parametrize("model", ["nnoe-ecg", "nnoe-both", "lstm-ppg", "deeprnn", "cnn-1d", "cnn-2d"])
def test_any_model_starts_from_the_stored_signal(tracker_s_state, tmp_path, model):
    rig = Rig(channels=BOTH)
    rig.clock.advance(50)
    rig.start(load_bundle(model), state_folder=shutil.copytree(tracker_s_state, tmp_path / "state"))
    assert first_pressure(rig).sbp_mmhg == pytest.approx(141, abs=6)


@pytest.mark.parametrize("cleanly", [False, True])
def test_a_reading_that_was_never_paired_keeps_the_older_ones_from_coming_back(bundle, tmp_path, cleanly):
    rig = stored(bundle, tmp_path, 20)
    rig.unplug(5)
    rig.press("170/105\r")
    rig.end(cleanly)
    assert rig.start(bundle, state_folder=tmp_path).play(15)[-1].status == Status.UNCALIBRATED


def test_a_full_disk_is_an_alarm_until_it_has_room_and_brings_back_no_older_calibration(bundle, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    rig = stored(bundle, tmp_path, 20)
    monkeypatch.setattr("os.fsync", full)
    rig.press("170/105\r")
    last = rig.play(3)[-1]
    assert (last.sbp_mmhg, last.alarms) == (pytest.approx(170, abs=3), ("calibration_not_stored",))
    assert b"141" not in (tmp_path / "calibrations.json").read_bytes()
    monkeypatch.undo()
    assert rig.play(61)[-1].alarms == ()
    assert CalibrationStore(tmp_path, rig.clock).load(bundle.digest)[-1].calibration.sbp_mmhg == 170


def test_a_power_cut_in_mid_write_leaves_the_old_file(bundle, tmp_path):
    rig = stored(bundle, tmp_path, 20)
    store = CalibrationStore(tmp_path, rig.clock)
    before = store.path.read_bytes()
    if (child := os.fork()) == 0:

        def cut(descriptor):
            os.ftruncate(descriptor, 20)
            os._exit(9)

        os.fsync = cut
        store.save((), 0)
        os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    assert store.path.read_bytes() == before


@pytest.mark.parametrize("text", ["{", "[" * 100_000, '{"format_version": 3}', '{"format_version": 2, "entries": 1}'])
def test_a_damaged_store_is_reported_and_readings_go_on(bundle, tmp_path, text):
    (tmp_path / "calibrations.json").write_text(text)
    rig = Rig().start(bundle, state_folder=tmp_path)
    assert rig.play(10)[-1].status == Status.UNCALIBRATED
    assert "the stored calibration is not used" in rig.view.notice


def test_a_version_1_file_is_used_and_left_as_it_is(tmp_path):
    old = shutil.copy(SAMPLES / "calibration-v1.json", tmp_path / "calibration-408a59ae7665.json")
    rig = Rig()
    rig.clock.advance(60)
    reading = first_pressure(rig.start(load_bundle(SAMPLES / "bundle-v1"), state_folder=tmp_path))
    assert (reading.status, reading.calibration_age_s) == (Status.OK, pytest.approx(61 + reading.t_s, abs=0.1))
    rig.press("150/95\r")
    rig.play(12)
    rig.t_s = 0
    assert first_pressure(rig.start(load_bundle(), state_folder=tmp_path)).sbp_mmhg == pytest.approx(150, abs=5)
    assert old.read_bytes() == (SAMPLES / "calibration-v1.json").read_bytes()


def test_a_version_1_calibration_that_has_been_worn_ends_at_a_long_break_like_any_other(tmp_path):
    shutil.copy(SAMPLES / "calibration-v1.json", tmp_path / "calibration-408a59ae7665.json")
    rig, bundle = Rig(), load_bundle(SAMPLES / "bundle-v1")
    rig.clock.advance(60)
    assert first_pressure(rig.start(bundle, state_folder=tmp_path)).status == Status.OK
    rig.end()
    rig.clock.advance(3600)
    assert rig.start(bundle, state_folder=tmp_path).play(20)[-1].status == Status.CALIBRATION_EXPIRED


def test_version_1_files_are_merged_so_that_no_model_goes_back_to_an_older_calibration(tmp_path):
    shutil.copy(SAMPLES / "calibration-v1.json", tmp_path / "calibration-408a59ae7665.json")
    newer = {"unix_s": START_UNIX_S + 30, "sbp_mmhg": 170, "dbp_mmhg": 105, "anchor": [118, 70, 90]}
    other = {"format_version": 1, "model_digest": "f" * 64, "calibrations": [newer]}
    (tmp_path / "calibration-ffffffffffff.json").write_text(json.dumps(other))
    rig = Rig()
    rig.clock.advance(60)
    assert rig.start(load_bundle(SAMPLES / "bundle-v1"), state_folder=tmp_path).play(15)[-1].sbp_mmhg is None
    assert "too little signal" in rig.view.notice


def test_the_first_release_s_tracker_calibration_serves_today_s_tracker(tmp_path):
    shutil.copy(SAMPLES / "calibration-v1-tracker.json", tmp_path / "calibration-ddf0946615ca.json")
    rig = Rig(channels=BOTH)
    rig.clock.unix = json.loads(next(tmp_path.iterdir()).read_text())["calibrations"][0]["unix_s"] + 60
    assert first_pressure(rig.start(load_bundle(), state_folder=tmp_path)).sbp_mmhg == pytest.approx(141, abs=5)


def test_a_version_2_state_folder_still_opens(bundle):
    clock = FakeClock()
    clock.advance(100)
    store = CalibrationStore(SAMPLES / "calibrations-v2", clock)
    [point] = store.load(bundle.digest)
    assert point.calibration == Calibration(-100, 141, 91)
    assert len(points_for(bundle, [replace(point, model_digest="another")])[0].anchor) == 3
    assert store.load_last_worn()[0] == pytest.approx(55)
