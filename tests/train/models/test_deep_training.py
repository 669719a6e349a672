"""Each Keras kind from records to a running bundle, at a tiny size."""

import os
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from driving import COMMAND, ENVIRONMENT, assert_one_line, patient_counts, sphygmo, write_record
from edgetpu_stand_in import install_compiler
from sphygmo_edge import Calibration, Monitor, Status, load_bundle
from sphygmo_edge.inference.bundle import shipped_models
from sphygmo_quantize.deep import closest_to_float
from sphygmo_quantize.edgetpu import broken_rules
from sphygmo_train.data.index import lone_entry
from sphygmo_train.examples.windows import WindowExamples, load_windows
from sphygmo_train.float_model import load_float_model
from sphygmo_train.models import comparison_models
from sphygmo_train.models.jobs import build_recipe
from sphygmo_train.models.recipe import SHIPPED_FOLDER, read_recipe

TINY = {"epochs": 2, "steps_per_epoch": 8, "batch_size": 8}


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    rows = ["record,set,person,split"]
    for name, split in zip("abc", ("train", "validation", "test"), strict=True):
        rows.append(f"{write_record(folder, 200, name=name).name},mimic2,{name},{split}")
    (folder / "index.csv").write_text("\n".join(rows) + "\n")
    return folder


def tiny_recipe(folder, name, **changes):
    paper = (SHIPPED_FOLDER / f"{name}.toml").read_text().partition("[narrow]")[0]
    (folder / "tiny.toml").write_text(
        paper + "[narrow]\n" + "".join(f"{k} = {v}\n" for k, v in (TINY | changes).items())
    )
    return folder / "tiny.toml"


def succeed(*words, **options):
    result = sphygmo(*words, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def assert_runs(bundle):
    channels, counts = patient_counts(40)
    assert Monitor(channels, load_bundle(bundle), [Calibration(0, 120, 80)]).push(counts)[-1].status == Status.OK


@pytest.mark.parametrize("name", shipped_models())
def test_the_shipped_recipe_is_the_one_that_made_the_shipped_model(name):
    recipe = build_recipe(read_recipe(name), name)
    made_by = build_recipe(load_bundle(name).manifest.training.recipe, name)
    assert replace(made_by, credit=recipe.credit) == recipe.for_sets(made_by.sets)
    assert build_recipe(read_recipe(name, full_size=True), name).name == name


@pytest.mark.training
def test_the_deeprnn_trains_is_fine_tuned_and_runs(records, tmp_path):
    recipe = tiny_recipe(tmp_path, "deeprnn", units=4, layers=2, beats=8)
    succeed("train", recipe, "--index", records / "index.csv", "--out", tmp_path / "base")
    succeed("train", recipe, "--record", records / "c", "--from", tmp_path / "base", "--out", tmp_path / "tuned")
    assert load_float_model(tmp_path / "tuned").card.training.people == ("a", "b", "c")
    said = succeed("quantize", tmp_path / "tuned")
    assert all(words in said for words in ("bytes", "us a run", "FULLY_CONNECTED", "MAE against float"))
    assert_runs(tmp_path / "tuned" / "bundle")


@pytest.mark.training
def test_the_lstm_fits_one_record_and_takes_16_bit_activations(records, tmp_path):
    recipe = tiny_recipe(tmp_path, "lstm-ppg", units=8, hop_samples=25, steps_per_epoch=120, learning_rate=0.01)
    succeed("train", recipe, "--record", records / "a", "--out", tmp_path)
    scores = load_float_model(tmp_path).card.scores
    assert scores["same_record_rmse_mmhg"] < scores["same_record_training_mean_rmse_mmhg"] / 2
    succeed("quantize", tmp_path, "--activations", "16")
    assert "not 8-bit" in broken_rules(next((tmp_path / "bundle").glob("*.tflite")).read_bytes())[0]
    assert_runs(tmp_path / "bundle")


@pytest.mark.training
def test_a_killed_training_resumes_to_the_same_weights_and_goes_to_the_edge_tpu(records, tmp_path):
    sizes = {"filters_1d": [2], "filters_2d": [2, 2, 2], "plot_size": 12, "dense_units": 4, "dropout": 0.0}
    words = [
        "train",
        tiny_recipe(tmp_path, "concat-cnn", **sizes, epochs=60, fusion='"max"'),
        "--index",
        records / "index.csv",
        "--out",
    ]
    succeed(*words, tmp_path / "whole")
    with subprocess.Popen([*COMMAND, *words, tmp_path / "cut"], env=ENVIRONMENT) as killed:
        while not (tmp_path / "cut" / "checkpoint.npz").exists() and killed.poll() is None:
            time.sleep(0.005)
        killed.kill()
    assert "Resuming" in sphygmo(*words, tmp_path / "cut").stderr
    assert load_float_model(tmp_path / "cut").card.scores == load_float_model(tmp_path / "whole").card.scores

    install_compiler(tmp_path)
    environment = ENVIRONMENT | {"PATH": f"{tmp_path}{os.pathsep}{ENVIRONMENT['PATH']}"}
    assert "and is compiled" in succeed("quantize", tmp_path / "cut", "--target", "edgetpu", env=environment)
    assert load_bundle(tmp_path / "cut" / "bundle").manifest.networks["network"].edgetpu_file
    assert_runs(tmp_path / "cut" / "bundle")


def test_the_four_fusions_and_the_papers_sizes_build():
    code = """
from dataclasses import replace
from sphygmo_train.models.deep import networks
from sphygmo_train.models.jobs import build_recipe
from sphygmo_train.models.recipe import read_recipe
full = {name: build_recipe(read_recipe(name, True), name) for name in ("concat-cnn", "deeprnn", "lstm-ecg")}
for fusion in ("concatenation", "sum", "max", "convolution"):
    print(*(type(layer).__name__ for layer in networks.build_cnn(replace(full["concat-cnn"], fusion=fusion)).layers))
print(networks.build_deeprnn(full["deeprnn"]).get_layer("lstm3").units, end=" ")
print(networks.build_lstm(full["lstm-ecg"]).get_layer("lstm0").units)
"""
    *fused, units = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert [line.split().count("Conv2D") for line in fused] == [7, 7, 7, 8]
    assert all(
        layer in line for layer, line in zip(("Concatenate", "Add", "Maximum", "Concatenate"), fused, strict=True)
    )
    assert units == "128 500"


def test_a_keras_file_needs_examples(tmp_path):
    assert_one_line(sphygmo("quantize", tmp_path / "mine.keras"), 2, "--examples")
    assert_one_line(sphygmo("quantize", tmp_path), 2, "float-model.npz")


def test_the_comparison_models_learn_a_pressure_that_follows_the_arrival_time(records):
    windows = load_windows({"beat_features": 4}, 1, 999, lone_entry(records / "a"))
    arrival_ms = windows.inputs["beat_features"][:, :, :1] * 3.0 + 480
    falling = -2 * (arrival_ms / arrival_ms.mean() - 1) / 0.017
    windows = replace(windows, targets_mmhg=np.array([120, 70, 87]) + falling * [1, 0.5, 0.6])
    training, test = windows.take(np.arange(len(windows)) % 2 == 0), windows.take(np.arange(len(windows)) % 2 == 1)

    def sbp_mae_mmhg(fit):
        return np.abs(fit(training)(test) - test.newest_mmhg)[:, 0].mean()

    for name in ("bayesian_linear", "support_vector", "decision_tree", "kalman", "ptt_chen", "ptt_poon"):
        assert sbp_mae_mmhg(getattr(comparison_models, name)) < sbp_mae_mmhg(comparison_models.own_mean) / 2, name


def test_the_kalman_filter_is_not_misled_by_features_that_differ_between_people():
    rng = np.random.default_rng(0)
    record = np.repeat(np.arange(60), 100)
    pressures_mmhg = [120, 70, 87] + rng.normal(0, 15, (60, 3))[record] + rng.normal(0, 3, (6000, 3))
    codes = rng.normal(0, 25, (60, 7))[record] + rng.normal(0, 3, (6000, 7))
    windows = WindowExamples(
        {"pulse_features": codes.astype(np.int8)[:, None]}, pressures_mmhg[:, None], np.arange(6000.0), record
    )
    training, test = windows.take(record < 45), windows.take(record >= 45)
    kalman, mean = (
        np.sqrt(np.mean((fit(training)(test) - test.newest_mmhg) ** 2))
        for fit in (comparison_models.kalman, comparison_models.training_mean)
    )
    assert kalman < 1.25 * mean


@pytest.mark.training
def test_the_papers_tables_are_rebuilt_and_finished_runs_are_kept(records, tmp_path):
    """In one process, on a sliver of the budget, with only the cheapest networks."""
    code = """
import sys
from dataclasses import replace
from sphygmo_host.commands.reproduce import reproduce
from sphygmo_host.reproduce import malayeri, su
su._DEEPEST = "none"
malayeri._ROWS = [replace(row, in_int8=False) for row in malayeri._ROWS]
for paper, only in (("malayeri", "cnn-1d"), ("su", "lstm"), ("paviglianiti", "nnoe-ecg"), ("malayeri", "nothing")):
    reproduce([paper, "--only", only, *sys.argv[1:]], standalone_mode=False)
"""
    # A tenth of the training record must hold a whole window of Su's, and a steady record lasts 8 minutes.
    for name, duration_s in zip("abc", (600, 60, 490), strict=True):
        write_record(tmp_path, duration_s, name=name)
    (tmp_path / "index.csv").write_text((records / "index.csv").read_text())
    words = ["--index", tmp_path / "index.csv", "--budget", "0.001", "--runs", tmp_path / "runs"]
    result = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    first, again = (line for line in result.stdout.splitlines() if line.startswith("| cnn-1d"))
    assert first == again
    assert "3.92 / 2.10" in first
    assert result.stderr.count("training: cnn-1d") == 1
    assert "not run: concat-cnn" in result.stderr
    assert all(words in result.stdout for words in ("6.31 / 4.58", "nnoe-ecg, in int8", "linear filter, ECG"))
    assert sorted(path.stem for path in (tmp_path / "runs").glob("*.png")) == ["malayeri", "paviglianiti", "su"]
    assert_one_line(sphygmo("reproduce", "paviglianiti", "--index", records / "index.csv"), 2, "8 minutes")


def test_a_deeprnn_gets_the_cell_limit_that_is_closest_to_float_and_of_equals_the_widest():
    float_mmhg = np.array([[120.0, 80, 93], [140, 90, 107]])
    errors_mmhg = {6: [[1, 0, 0], [-1, 0, 0]], 3: [[0.5, 2, 2], [0.5, 2, 2]], 2: [[-0.5, 0, 0], [0.5, 0, 0]]}
    assert closest_to_float(errors_mmhg, lambda limit: float_mmhg + errors_mmhg[limit], float_mmhg) == 3
