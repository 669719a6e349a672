import tempfile
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from sphygmo_edge import InputError
from sphygmo_edge.estimators.tracker.features import FEATURES
from sphygmo_edge.schema import build
from sphygmo_train.models.recipe import read_recipe
from sphygmo_train.models.tracker.histories import RecordWindows
from sphygmo_train.models.tracker.history_file import HistoryFile
from sphygmo_train.models.tracker.recipe import TrackerRecipe
from sphygmo_train.models.tracker.sampling import ExampleSampler

RECIPE = build(TrackerRecipe, read_recipe("tracker"), "tracker")


def history(label, rows=500):
    """Every value holds its record's label and its row, as label + row / 1000. Every seventh row is unusable."""
    values = label + np.arange(rows)[:, None] / 1000 + np.where(np.arange(rows)[:, None] % 7, 0, np.nan)
    return RecordWindows(*(np.tile(values, width) for width in (2, FEATURES, 2, FEATURES)))


@pytest.fixture
def histories():
    with tempfile.TemporaryFile() as file:
        yield HistoryFile(file)


def test_a_example_has_earlier_calibrations_of_its_own_record_and_sets_have_their_shares(histories):
    for set_name, label in (("a", 1), ("b", 2), ("a", 3), ("a", 4)):
        assert histories.add(set_name, history(label))
    examples = ExampleSampler(histories, {"a": 1, "b": 3}, 0).sample(2000, np.random.default_rng(0))
    truth, cuffs = examples.truth_mmhg[:, :1], examples.cuffs_mmhg[..., 0]
    there = ~np.isnan(cuffs)
    assert there[:, 0].all() and there[:, 2].any() and np.isfinite(examples.now).all()
    assert (np.floor(cuffs) == np.floor(truth))[there].all()
    assert examples.ages_s[there] == pytest.approx((10_000 * (truth - cuffs) + 5)[there], abs=0.1)
    assert examples.ages_s[there].min() > 0
    assert np.mean(np.floor(truth) == 2) == pytest.approx(0.75, abs=0.04)


def test_each_example_is_told_the_sd_of_its_own_cuffs_errors(histories):
    histories.add("a", history(1))
    rng = np.random.default_rng(0)
    ideal = ExampleSampler(histories, {"a": 1}, 0).sample(2000, rng)
    real = ideal.with_cuff_errors((6, 5), rng)
    errors_mmhg = (real.cuffs_mmhg - ideal.cuffs_mmhg)[:, 0]
    for sd_mmhg in ((0, 0), (6, 5)):
        assert errors_mmhg[(real.cuff_sd_mmhg == sd_mmhg).all(axis=1)].std(axis=0) == pytest.approx(sd_mmhg, rel=0.1)


def test_memory_does_not_hold_the_histories(histories):
    tracemalloc.start()
    try:
        for label in range(100):  # 100 hours, and 18 MB
            histories.add("a", history(label, 360))
        ExampleSampler(histories, {"a": 1}, 0).sample(96, np.random.default_rng(0))
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_set_with_nothing_to_learn_from_is_named(histories):
    assert not histories.add("a", history(1, rows=1))
    with pytest.raises(InputError, match="set a has no good signal"):
        ExampleSampler(histories, {"a": 1}, 0)


def test_a_recipe_weighs_whatever_sets_it_is_given():
    named = replace(RECIPE, set_weights={"vitaldb": 2})
    assert named.for_sets(("mine", "vitaldb")).shares == {"mine": 1, "vitaldb": 2}
    listed = replace(RECIPE, set_weights={}, sets=("a", "b"), set_shares=(0.25, 0.75))
    assert listed.for_sets(("b",)).shares == {"b": 0.75}
