"""Fine-tuning the shipped models, from their int8 files, on a study that has only cuff readings."""

import csv

import numpy as np
import pytest

from sphygmo_edge import InputError, load_bundle
from sphygmo_edge.estimators.tracker.features import FEATURES
from sphygmo_edge.estimators.tracker.settings import TrackerSettings
from sphygmo_train.float_model import load_float_model
from sphygmo_train.models.jobs import TrainingData, build_recipe, train_recipe
from sphygmo_train.models.perceptron import Perceptron
from sphygmo_train.models.recipe import read_recipe
from sphygmo_train.models.start import load_start
from sphygmo_train.models.tracker.cuff_histories import CuffHistory, CuffSampler
from studies import run, write_study


def recipe_of(name, **changes):
    return build_recipe(read_recipe(name) | changes, name)


def assert_answers_as_the_bundle(bundle, role, answer, steps):
    """`answer` takes the inputs of the bundle's own test vectors. On average it must be within some int8 steps."""
    entry, misses = bundle.manifest.networks[role], []
    for vector in entry.test_vectors:
        inputs = {n: spec.dequantize(np.reshape(vector.inputs[n], spec.shape)) for n, spec in entry.inputs.items()}
        said = answer({name: values.astype(np.float32) for name, values in inputs.items()})
        for name, spec in entry.outputs.items():
            ours = np.ravel(said[name] if isinstance(said, dict) else said)
            misses += np.abs(spec.quantize(ours.reshape(spec.shape)).ravel() - np.array(vector.outputs[name])).tolist()
    assert np.mean(misses) < steps


@pytest.mark.parametrize("name", ["tracker", "cnn-1d", "cnn-2d", "concat-cnn", "deeprnn", "lstm-ppg", "lstm-ecg"])
def test_the_weights_recovered_from_int8_answer_as_the_bundle_does(name):
    from sphygmo_quantize import steps
    from sphygmo_train.models.deep import networks
    from sphygmo_train.models.tracker.network import build_tracker

    bundle, recipe = load_bundle(name), recipe_of(name)
    builders = {"window": networks.build_cnn, "deeprnn": networks.build_deeprnn, "lstm": networks.build_lstm}
    model = (
        build_tracker(recipe, bundle.settings(TrackerSettings)) if name == "tracker" else builders[recipe.kind](recipe)
    )
    load_start(name).load_into(model)
    in_steps = {"deeprnn": steps.deeprnn_steps, "lstm": lambda model: [steps.lstm_step(model)]}
    for role, network in zip(sorted(bundle.networks), in_steps.get(recipe.kind, lambda m: [m])(model), strict=True):
        assert_answers_as_the_bundle(bundle, role, network, steps=4)


@pytest.mark.parametrize("name", ["nnoe-ppg", "nnoe-ecg", "nnoe-both", "cuff-ffnn"])
def test_so_do_those_of_the_small_networks(name):
    bundle = load_bundle(name)
    for role, entry in bundle.manifest.networks.items():
        [(input_name, spec)] = entry.inputs.items()
        network = Perceptron.from_vector(load_start(name).perceptron_weights("", role), spec.shape[1])
        assert_answers_as_the_bundle(bundle, role, lambda x, n=network, key=input_name: n.output(n.hidden(x[key])), 4)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"), people=2, split="train")


@pytest.mark.training
def test_the_tracker_is_tuned_on_cuff_readings_and_set_beside_the_shipped_one(study, tmp_path, monkeypatch):
    for name in ("_SCALING_EXAMPLES", "_CHECKED_EXAMPLES"):
        monkeypatch.setattr(f"sphygmo_train.models.tracker.job.{name}", 200)
    result = run("train", "tracker", "--from", "tracker", "--index", study, "--folds", 2, "--out", tmp_path)
    with (tmp_path / "folds" / "pairs.csv").open() as file:
        pairs = list(csv.DictReader(file))
    before, after = ([row for row in pairs if row["model"] == name] for name in ("tracker", "tracker-tuned"))
    assert [(row["record"], row["t_s"]) for row in before] == [(row["record"], row["t_s"]) for row in after] != []

    def mae_mmhg(rows):
        return np.mean([abs(float(row["scored_sbp_mmhg"]) - float(row["reference_sbp_mmhg"])) for row in rows])

    assert mae_mmhg(after) < mae_mmhg(before), "the simulated pulse tells the pressure, so it must be learnt"
    assert "the tuned model is better than tracker in SBP" in result.output
    card = load_float_model(tmp_path).card
    assert card.name == "tracker-tuned" and {"p1", "p2"} < set(card.training.people)
    assert "VitalDB" in card.training.credit and "tuned on" in card.training.credit


@pytest.mark.parametrize(
    ("name", "brief"),
    [("cnn-1d", {"epochs": 1}), ("lstm-ppg", {"epochs": 1}), ("nnoe-ppg", {"sequences": 4, "max_iterations": 1})],
)
def test_the_other_models_are_tuned_on_cuff_readings_too(study, tmp_path, name, brief):
    model = train_recipe(recipe_of(name, **brief), TrainingData(study, start_from=name), tmp_path)
    assert (model.card.training.training_records, model.card.training.validation_records) == (1, 1)
    assert 0 < max(value for key, value in model.card.scores.items() if "validation" in key) < 40


def test_a_start_that_does_not_fit_is_refused(study, tmp_path):
    with pytest.raises(InputError, match="cnn-1d is another kind of model"):
        train_recipe(recipe_of("tracker"), TrainingData(study, start_from="cnn-1d"), tmp_path)
    with pytest.raises(InputError, match="does not have this recipe's sizes"):
        train_recipe(recipe_of("cnn-1d"), TrainingData(study, start_from="cnn-2d"), tmp_path)
    with pytest.raises(InputError, match="nor a shipped model"):
        load_start("trakcer")


def test_a_label_is_calibrated_only_by_the_same_persons_earlier_readings():
    def person(label):
        values = label + np.arange(5.0)[:, None] / 10
        return CuffHistory(
            np.arange(5.0) * 900, values + np.zeros(2), values + np.zeros(FEATURES), np.zeros((5, 3, FEATURES))
        )

    rng = np.random.default_rng(0)
    examples = CuffSampler([person(100), person(200)], (6, 5), 0).sample(500, rng)
    apart = examples.truth_mmhg[:, :1] - examples.cuffs_mmhg[..., 0]
    assert not np.isnan(apart[:, 0]).any() and 0.09 < np.nanmin(apart) < np.nanmax(apart) < 0.41
    assert examples.ages_s == pytest.approx(9000 * apart - 15, nan_ok=True)
    noisy = examples.with_other_swings(0.3, rng).with_cuff_errors((6, 5), rng)
    assert noisy.cuffs_mmhg == pytest.approx(examples.cuffs_mmhg, nan_ok=True), "a real cuff has its errors already"
