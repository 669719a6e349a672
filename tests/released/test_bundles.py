"""Bundles of the kinds that are now declarations, with the readings that release 0.2.0 gave for them."""

import json

import pytest

from driving import SAMPLES, patient_counts
from sphygmo_edge import Calibration, Monitor, load_bundle
from sphygmo_train.examples.files import examples_for
from sphygmo_train.examples.spec import read_spec


@pytest.mark.parametrize("name", ["bundle-v1-window", "bundle-v1-lstm", "bundle-v2"])
def test_a_stored_bundle_gives_the_readings_that_it_gave(name):
    channels, counts = patient_counts(60)
    readings = Monitor(channels, load_bundle(SAMPLES / name), [Calibration(20, 120, 80)]).push(counts)
    stored = json.loads((SAMPLES / name / "readings.json").read_text())
    assert [[reading.sbp_mmhg, reading.dbp_mmhg, reading.map_mmhg] for reading in readings] == stored
    assert len({tuple(row) for row in stored}) > 5


def test_a_spec_and_its_examples():
    examples = examples_for(read_spec(SAMPLES / "spec-v1.toml").inputs, SAMPLES / "examples-v2.npz")
    assert examples.inputs["ppg"].shape == (len(examples.labels["target"]), 200, 1)
