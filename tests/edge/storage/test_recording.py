"""Recordings: a folder for each start, a limit on their space, and a replay that gives the same readings."""

import errno
import json
import shutil

import pytest

from driving import SAMPLES, objects, sphygmo
from rig import Rig
from sphygmo_edge import Calibration, Channel, InputError, Signal, Status, load_bundle
from sphygmo_edge.channels import ACC_SIGNALS
from sphygmo_edge.console.line_formats import json_line
from sphygmo_edge.pipeline import Options
from sphygmo_edge.storage.recorder import Recorder
from sphygmo_edge.storage.recording import read_events, read_header
from sphygmo_host.commands.estimate import estimate
from sphygmo_host.estimating import Replay
from sphygmo_host.wearer import SimulatedWearer

OLD_TRACKER = SAMPLES / "recording-v1-tracker/model-ddf0946615ca"
FIRST = [Calibration(0, 120, 80)]


def record(bundle, root, seconds, limit_mb=100):
    rig = Rig().start(bundle, calibrations=FIRST, recorder=Recorder(root, limit_mb))
    rig.play(seconds)
    rig.close()
    return rig.setup.recorder


def test_a_replay_follows_a_restored_calibration_a_sleep_an_unplugging_and_a_switch(bundle, tmp_path):
    rig = Rig(wearer=SimulatedWearer(999))
    rig.start(load_bundle(), calibrations=FIRST, state_folder=tmp_path / "state").play(25)
    options = Options(cuff_sd_mmhg=(3.0, 2.0))
    rig.start(load_bundle(), state_folder=tmp_path / "state", options=options, recorder=Recorder(tmp_path / "r"))
    live = rig.play(40)
    rig.clock.advance(20)
    rig.hooks.alarms.set("history_not_saved", "the disk is full")
    live += rig.play(15)
    rig.unplug(6)
    rig.press("133/88\r")
    live += rig.play(30)
    rig.runtime.instrument.switch_model(bundle, "")
    live += rig.play(15)
    rig.close()
    entered = []
    assert list(Replay(tmp_path / "r", on_entry=entered.append).readings()) == live
    assert [(one.calibration.sbp_mmhg, one.calibration.dbp_mmhg) for one in entered] == [(133, 88)]
    assert (live[39].status, live[-1].status, live[-1].model) == (Status.OK, Status.OK, "nnoe-ppg")
    events = read_events(tmp_path / "r", read_header(tmp_path / "r")[0].channels)
    assert {signal for event in events if isinstance(event, dict) for signal in event} >= set(ACC_SIGNALS)


def test_each_start_has_its_own_folder_and_one_without_samples_leaves_nothing(bundle, tmp_path):
    folders = [record(bundle, tmp_path, seconds).folder for seconds in (0, 3, 4, 0, 5)]
    assert [folder.name[:4] for folder in folders[2:]] == ["0002", "0003", "0003"]
    kept = [tmp_path, *sorted(tmp_path.glob("0*"))]
    assert [len(list(Replay(folder).readings())) for folder in kept] == [3, 4, 5]
    assert (tmp_path / "journal.jsonl").stat().st_mode & 0o777 == 0o600


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file() and path.name != "notes.txt")


def test_the_oldest_recordings_make_room_and_nothing_else_is_removed(bundle, tmp_path):
    for _ in range(5):
        (record(bundle, tmp_path, 20, limit_mb=0.1).folder / "notes.txt").write_text("mine")
        assert size(tmp_path) <= 100_000
    assert [path.parent.name[:4] for path in sorted(tmp_path.rglob("journal.jsonl"))] == ["0003", "0004", "0005"]
    assert len(list(tmp_path.rglob("notes.txt"))) == 5


def test_a_long_run_keeps_its_newest_part_and_each_recording_replays_by_itself(bundle, tmp_path):
    given = [*FIRST, Calibration(400, 135, 88)]
    rig = Rig().start(bundle, calibrations=given, recorder=Recorder(tmp_path, limit_mb=0.35))
    live = rig.play(210)
    rig.press("150/95\r")
    live += rig.play(210)
    rig.close()
    assert size(tmp_path) <= 350_000 and not any(reading.alarms for reading in live)
    kept = sorted(path.parent for path in tmp_path.rglob("journal.jsonl"))
    assert len(kept) >= 3 and tmp_path not in kept
    replays = [list(Replay(folder).readings()) for folder in kept]
    live = iter(live[-sum(map(len, replays)) :])
    for replay in replays:
        pairs = list(zip(replay, live, strict=False))
        assert all(again.time == shown.time for again, shown in pairs)
        for again, shown in pairs[30:]:
            assert again.sbp_mmhg == pytest.approx(shown.sbp_mmhg, abs=1)
            assert again.calibration_age_s == pytest.approx(shown.calibration_age_s, abs=0.11)
    assert replays[-1][-1].calibration_age_s == pytest.approx(20, abs=0.1)


def test_a_new_recording_does_not_begin_while_a_gap_is_filled_in_one_channel_and_not_yet_in_the_next(bundle, tmp_path):
    channels = (Channel(Signal.PPG, 100, inverted=True), Channel(Signal.ECG, 125))
    rig = Rig(channels=channels).start(bundle, recorder=Recorder(tmp_path, limit_mb=0.6))
    rig.play(61)
    rig.unplug(200, counted=True)
    rig.play(5)
    rig.close()
    [second] = tmp_path.glob("0002-*")
    assert len(list(Replay(second).readings())) < 10, "it would otherwise begin with the whole gap"


def test_a_disk_that_is_full_at_the_start_is_an_alarm_and_costs_no_earlier_recording(bundle, tmp_path, monkeypatch):
    record(bundle, tmp_path, 3)

    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("sphygmo_edge.storage.recorder.new_recording", refuse)
    rig = Rig().start(bundle, calibrations=FIRST, recorder=Recorder(tmp_path))
    last = rig.play(20)[-1]
    rig.close()
    assert (last.status, last.alarms) == (Status.OK, ("recording_stopped",))
    assert len(list(Replay(tmp_path).readings())) == 3


def test_a_limit_too_small_for_a_minute_stops_with_an_alarm_and_spares_the_first_release_s(bundle, tmp_path):
    root = shutil.copytree(SAMPLES / "recording-v1", tmp_path / "r")
    rig = Rig().start(bundle, calibrations=FIRST, recorder=Recorder(root, limit_mb=0.02))
    rig.play(20)
    rig.setup.recorder.close()
    last = rig.play(1)[-1]
    assert (last.status, last.alarms) == (Status.OK, ("recording_stopped",))
    assert "--record-limit" in rig.view.alarms["recording_stopped"]
    assert 5 < len(list(Replay(rig.setup.recorder.folder).readings())) < 20
    assert (root / "journal.jsonl").read_bytes() == (SAMPLES / "recording-v1/journal.jsonl").read_bytes()


def test_a_version_1_recording_assumes_an_ideal_cuff_and_takes_its_times_from_its_start():
    header, start = read_header(SAMPLES / "recording-v1-tracker")
    assert header.cuff_sd_mmhg == (0, 0)
    assert next(Replay(SAMPLES / "recording-v1-tracker").readings()).time[:13] == start.isoformat()[:13]


def test_a_version_2_recording_still_opens():
    saved = list(map(json.loads, (SAMPLES / "recording-v2/readings.jsonl").read_text().splitlines()))
    again = [json.loads(json_line(reading)) for reading in Replay(SAMPLES / "recording-v2").readings()]
    assert [(one["t_s"], one["time"]) for one in again] == [(one["t_s"], one["time"]) for one in saved]
    assert again[-1]["sbp_mmhg"] == pytest.approx(saved[-1]["sbp_mmhg"], abs=1)
    assert again[-1]["calibration_age_s"] == saved[-1]["calibration_age_s"]


@pytest.mark.parametrize("model", ["tracker", "cnn-1d"])
def test_a_recording_that_began_from_a_stored_calibration_serves_another_model(model):
    last = list(Replay(SAMPLES / "recording-v3", model).readings())[18]
    assert (last.model, last.sbp_mmhg) == (model, pytest.approx(120, abs=4))


def test_a_version_3_recording_replays_its_correction_its_check_and_its_withdrawal():
    saved = map(json.loads, (SAMPLES / "recording-v3/readings.jsonl").read_text().splitlines())
    again = [json.loads(json_line(reading)) for reading in Replay(SAMPLES / "recording-v3").readings()]
    assert all(new | old == new for new, old in zip(again, saved, strict=True))
    assert [round(again[i]["sbp_mmhg"], -1) for i in (22, 27, 59, -1)] == [200, 130, 130, 120]


def test_a_version_2_recording_serves_any_tracker_and_says_why_it_serves_no_other_model():
    replays = [Replay(SAMPLES / "recording-v2-tracker", str(model)) for model in (OLD_TRACKER, "nnoe-ppg")]
    assert [list(replay.readings())[35].status for replay in replays] == [Status.OK, Status.UNCALIBRATED]
    assert not replays[0].notes and "too little of its signal" in replays[1].notes[0]


def test_a_flag_for_a_recording_is_obeyed_or_refused():
    expired = objects(sphygmo("estimate", SAMPLES / "recording-v3", "--expire", 0.001, "--json"))
    assert expired[15]["status"] == "calibration_expired"
    for words in (("--rate", "50"), ("--polarity", "upright"), ("--columns", "ppg"), ("--subject", "Patient/1")):
        with pytest.raises(InputError, match=f"{words[0]} does not apply"):
            estimate.main([str(SAMPLES / "recording-v3"), *words], standalone_mode=False)
