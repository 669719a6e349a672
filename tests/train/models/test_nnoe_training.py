from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from driving import assert_one_line, objects, sphygmo, write_record
from sphygmo_edge import Signal, load_bundle
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.estimators.nnoe.regressors import InputScale, NnoeSettings
from sphygmo_quantize.comparison import Quantized, check_quantized
from sphygmo_train.examples.prepared import load_prepared
from sphygmo_train.examples.waveforms import Example, make_example, split_in_time
from sphygmo_train.float_model import load_float_model
from sphygmo_train.models.jobs import TrainingData, build_recipe, train_recipe
from sphygmo_train.models.linear_filter import fit_linear_filter
from sphygmo_train.models.nnoe.lipschitz import choose_order, lipschitz_indices
from sphygmo_train.models.nnoe.loop import OutputErrorProblem, simulate_mmhg
from sphygmo_train.models.optimize.marquardt import levenberg_marquardt
from sphygmo_train.models.optimize.problem import fit_with_early_stopping
from sphygmo_train.models.perceptron import Perceptron, random_weights
from sphygmo_train.models.recipe import SHIPPED_FOLDER, read_recipe
from sphygmo_train.scoring.waveform_scores import score_same_record


def teacher_problem(order):
    """A problem whose targets come from a known loop, with that loop's weights."""
    rng = np.random.default_rng(order)
    settings = NnoeSettings(order, (InputScale(Signal.PPG, 1, 1),), 3, 25, 90.0, 60.0, 5.0)
    inputs = rng.integers(-100, 100, (80, 6, order)).astype(np.int8)
    weights = random_weights(settings.width, 3, rng)
    weights[-4:-1] = [0.3, -0.25, 0.2]
    targets_mmhg = simulate_mmhg(Perceptron.from_vector(weights, settings.width), settings, inputs)
    return OutputErrorProblem(settings, inputs, targets_mmhg, washout=7), weights


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_gradient_through_the_feedback_matches_finite_differences(order):
    problem, weights = teacher_problem(order)
    problem, weights = replace(problem, decay=0.1, every=order), weights + 0.05
    steps = 1e-6 * np.eye(len(weights))
    numeric = [(problem.loss(weights + step) - problem.loss(weights - step)) / 2e-6 for step in steps]
    assert problem.gradient(weights)[1] == pytest.approx(numeric, rel=1e-3, abs=1e-3)


def test_levenberg_marquardt_recovers_a_known_loop():
    problem, weights = teacher_problem(2)
    start = weights + np.random.default_rng(0).normal(0, 0.1, len(weights))
    fit = fit_with_early_stopping(
        levenberg_marquardt(problem, start), start, problem.loss, patience=5, max_iterations=80
    )
    assert problem.loss(start) > 1
    assert problem.loss(fit.weights) < 1e-4


@pytest.mark.parametrize("order", [1, 2, 3])
def test_lipschitz_quotients_find_the_order_of_a_known_system(order):
    inputs = np.random.default_rng(0).uniform(-1, 1, 1200)
    output = signal.lfilter([0] * order + [1], [1, -0.3], inputs)
    assert choose_order(lipschitz_indices([inputs], output)) == order


def test_a_model_far_from_its_float_self_is_refused():
    with pytest.raises(Refusal, match=r"1\.20 / 0\.10"):
        check_quantized(Quantized({}, {}, 1.2, 0.1, ""), "")


def small_recipe(folder):
    text = (SHIPPED_FOLDER / "nnoe-ppg.toml").read_text().replace("sequences = 400", "sequences = 24")
    text = text.replace("sequences = 56", "sequences = 24")
    (folder / "small.toml").write_text(text.replace("hidden_units = 35", "hidden_units = 6"))
    return folder / "small.toml"


@pytest.mark.training
def test_one_record_to_a_running_bundle(tmp_path):
    record, recipe = write_record(tmp_path), small_recipe(tmp_path)
    for run in ("a", "b"):
        assert sphygmo("train", recipe, "--record", record, "--out", tmp_path / run).returncode == 0
    first, second = (load_float_model(tmp_path / run) for run in "ab")
    assert np.array_equal(first.arrays["weights"], second.arrays["weights"]), "training is seeded"
    assert first.card.scores["same_record_rmse_mmhg"] < first.card.scores["same_record_training_mean_rmse_mmhg"] / 2
    assert (tmp_path / "a" / "training.png").read_bytes().startswith(b"\x89PNG")

    result = sphygmo("quantize", tmp_path / "a")
    assert result.returncode == 0, result.stderr
    assert load_bundle(tmp_path / "a" / "bundle").manifest.scores["int8_sbp_mae_mmhg"] <= 1
    words = ("--model", tmp_path / "a" / "bundle", "--calibration", "120/70", "--json")
    assert objects(sphygmo("estimate", record, *words))[-1]["status"] == "ok"


@pytest.mark.training
def test_training_on_people_never_opens_a_test_record(tmp_path):
    for name in "ab":
        write_record(tmp_path, 40, name=name)
    rows = ["record,set,person,split", "a,mimic2,1,train", "b,mimic2,2,validation", "absent,mimic2,3,test"]
    (tmp_path / "index.csv").write_text("\n".join(rows))
    result = sphygmo("train", small_recipe(tmp_path), "--index", tmp_path / "index.csv", "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    assert load_float_model(tmp_path).card.training.people == ("1", "2")


def test_a_misspelt_recipe_field_is_named(tmp_path):
    recipe = small_recipe(tmp_path)
    recipe.write_text(recipe.read_text().replace("patience", "patiense"))
    assert_one_line(sphygmo("train", recipe, "--record", "x"), 2, "patiense")


def test_a_shipped_recipe_trains_on_whatever_the_index_holds_and_credits_what_it_used(tmp_path):
    for name in "abc":
        write_record(tmp_path, 40, name=name)
    rows = ["a,bidmc,1,train", "b,bidmc,2,validation", "c,ward,3,train", "absent,mimic4,4,train", "c,mimic2,5,test"]
    (tmp_path / "index.csv").write_text("\n".join(["record,set,person,split", *rows]))
    recipe = replace(build_recipe(read_recipe("nnoe-ppg"), ""), hidden_units=2, sequences=4, max_iterations=1, order=2)

    def provenance(*sets):
        return train_recipe(recipe, TrainingData(tmp_path / "index.csv", sets=sets), tmp_path / "out").card.training

    whole, narrowed = provenance(), provenance("BIDMC")
    assert narrowed.credit == "the BIDMC PPG and Respiration Dataset (Pimentel et al. 2017)"
    assert whole.credit == f"{narrowed.credit}; the trainer's own records (set 'ward')"
    assert (whole.people, whole.training_records, narrowed.people) == (("1", "2", "3"), 2, ("1", "2"))
    with pytest.raises(InputError, match="no train records of mimic2; choose with --set among bidmc, mimic4, ward"):
        provenance("mimic2")


def test_the_linear_filter_finds_a_known_one_and_sees_only_the_past():
    wave = np.random.default_rng(0).integers(-(2**28), 2**28, 3000).astype(np.int32)

    def rmse_mmhg(delay):
        example = Example({Signal.PPG: wave}, 90 + np.roll(wave, delay) / 2**23, np.ones(3000, bool))
        test = example.part(2000, 2900)
        predict = fit_linear_filter(example.part(0, 1500), example.part(1500, 2000))
        return np.std((predict(test) - test.target_mmhg)[250:])

    assert rmse_mmhg(200) < 0.1
    assert rmse_mmhg(-1) > 15


def test_an_nnoe_fitted_to_a_real_record_beats_the_linear_filter(data, tmp_path):
    record, recipe = data / "bidmc" / "bidmc09", build_recipe(read_recipe("nnoe-ppg", one_record=True), "")
    scores = train_recipe(recipe, TrainingData(record=record), tmp_path).card.scores
    training, validation, test = split_in_time(make_example(load_prepared(record), recipe.signals, 3), "")
    line = score_same_record(fit_linear_filter(training, validation), training, test, 1)
    assert scores["same_record_rmse_mmhg"] < min(line.rmse_mmhg, 5.8)
    assert scores["same_record_averaged_sbp_error_mmhg"] <= 2.5
