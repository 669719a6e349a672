"""What a release stored still opens whole. A release wrote every sample here, and none may be edited.

Other recordings and calibrations, the bundle, the board file and the wire are tested beside the code that reads them.
"""

import json
import shutil
import tomllib
from dataclasses import asdict

import numpy as np
import pytest

from driving import SAMPLES, objects, sphygmo, write_record
from rig import Rig
from sphygmo_edge import load_bundle
from sphygmo_edge.hardware import load_sensor
from sphygmo_edge.history.reader import Span, open_history
from sphygmo_edge.storage.withdrawal_requests import read_withdrawal_requests
from sphygmo_edge.update.slots import Slots
from sphygmo_host.wearer import SimulatedWearer
from sphygmo_train.examples.files import read_examples
from sphygmo_train.models.jobs import build_recipe
from sphygmo_train.models.recipe import read_recipe


def assert_holds(today, stored, where=""):
    """Everything that was stored is in what was read, which may have more."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(today[key], value, f"{where}.{key}")
    elif isinstance(stored, list):
        for new, old in zip(today, stored, strict=True):
            assert_holds(new, old, where)
    else:
        assert today == stored, where


def stored_toml(path):
    document = tomllib.loads(path.read_text())
    assert document.pop("format_version") == 1
    return document


def model_in_use(folder):
    bundle, warning = Slots(folder).load(load_bundle)
    assert not warning
    return bundle.manifest.name


def test_a_slot_folder_runs_rolls_back_and_takes_a_released_payload(tmp_path):
    slots = shutil.copytree(SAMPLES / "slots-v1", tmp_path / "slots")
    assert model_in_use(slots) == "nnoe-ppg"
    for payload, name in (("payload-v1-rollback.bin", "nnoe-ecg"), ("payload-v1.bin", "nnoe-ppg")):
        with (SAMPLES / payload).open("rb") as file:
            result = sphygmo("receive", "--slots", slots, stdin=file)
        assert result.returncode == 0, result.stderr
        assert model_in_use(slots) == name


def test_a_sensor_file():
    assert_holds(asdict(load_sensor(str(SAMPLES / "sensor-v1.toml"))), stored_toml(SAMPLES / "sensor-v1.toml"))


@pytest.mark.parametrize("path", sorted((SAMPLES / "recipes-v1").iterdir()), ids=lambda path: path.stem)
def test_a_recipe_of_each_kind(path):
    stored = stored_toml(path)
    narrow = stored.pop("narrow", {})
    for full_size, expected in ((True, stored), (False, stored | narrow)):
        assert_holds(asdict(build_recipe(read_recipe(str(path), full_size), path.name)), expected)


def test_a_float_model_still_quantizes(tmp_path):
    result = sphygmo("quantize", SAMPLES / "float-model-v1", "--out", tmp_path / "bundle")
    assert result.returncode == 0, result.stderr
    manifest = load_bundle(tmp_path / "bundle").manifest
    assert (manifest.name, manifest.training.credit) == ("sample", "Simulated signals")


def test_an_example_file():
    examples, stored = read_examples(SAMPLES / "examples-v1.npz"), np.load(SAMPLES / "examples-v1.npz")
    assert examples.inputs.keys() == {"ppg_segment", "beat_features"}
    assert all(np.array_equal(codes, stored[name]) for name, codes in examples.inputs.items())
    assert examples.split.tolist() == stored["split"].tolist()


def test_a_scoreboard_has_the_shape_of_a_stored_one(tmp_path):
    """Sphygmo never reads a scoreboard back, but users' programs compare an old one with a new one."""

    def shape(value):
        if isinstance(value, dict):
            return {key: shape(item) for key, item in value.items() if item is not None and not key.startswith("by_")}
        return [shape(item) for item in value] if isinstance(value, list) else isinstance(value, str)

    write_record(tmp_path, 130, name="c")
    (tmp_path / "index.csv").write_text("record,set,person,split\nc,mimic2,c,test\n")
    [today] = objects(sphygmo("evaluate", tmp_path / "index.csv", "--json"))
    assert_holds(shape(today), shape(json.loads((SAMPLES / "scoreboard-v1.json").read_text())))


def test_a_recording_that_began_from_a_stored_calibration_replays_as_it_was_shown():
    saved = list(map(json.loads, (SAMPLES / "recording-v2-tracker/readings.jsonl").read_text().splitlines()))
    assert_holds(objects(sphygmo("estimate", SAMPLES / "recording-v2-tracker", "--json"))[:39], saved[:39])
    assert saved[38]["status"] == "ok"


@pytest.mark.parametrize("model", ["tracker", "cnn-1d"])
def test_the_tracker_s_stored_calibration_serves_any_model(tmp_path, model):
    rig = Rig(wearer=SimulatedWearer(999))
    rig.clock.advance(100)
    rig.start(load_bundle(model), state_folder=shutil.copytree(SAMPLES / "calibrations-v2-tracker", tmp_path / "s"))
    assert rig.play(45)[-1].sbp_mmhg == pytest.approx(120, abs=4)
    rig.close()


def test_a_history_with_marked_cuff_readings(tmp_path):
    with open_history(shutil.copytree(SAMPLES / "history-v2", tmp_path / "state")) as history:
        marks = [(cuff.sbp_mmhg, cuff.check.role, cuff.withdrawn) for cuff in history.all_cuff_readings(Span())]
    assert marks == [(204, "calibrate", "corrected"), (140, "calibrate", "withdrawn"), (125, "check", None)]


def test_a_history_that_says_why_a_pressure_was_refused_or_widened(tmp_path):
    with open_history(shutil.copytree(SAMPLES / "history-v3", tmp_path / "state")) as history:
        causes = [(reading.refused_by, reading.widened_by) for reading in history.readings(Span())]
    assert causes == [("beat_difference", None), (None, "posture")]


def test_a_request_to_withdraw_a_cuff_reading():
    [request] = read_withdrawal_requests(SAMPLES / "history-v2").values()
    assert (request.sbp_mmhg, request.dbp_mmhg) == (140, 88)
