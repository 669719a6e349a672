import hashlib
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from driving import SAMPLES, patient_counts
from sphygmo_edge import Calibration, InputError, Monitor, Status, load_bundle
from sphygmo_edge.hardware import load_board
from sphygmo_edge.inference.bundle import SHIPPED_FOLDER, shipped_models
from sphygmo_edge.inference.manifest import ReplayVector


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copytree(SHIPPED_FOLDER / "nnoe-ppg", tmp_path / "copy"))


def rewrite(folder, **changes):
    """Change the network's entry and give the manifest a digest that fits."""
    manifest = load_bundle(folder).manifest
    networks = {"step": replace(manifest.networks["step"], **changes)}
    (folder / "manifest.json").write_text(replace(manifest, networks=networks).to_json())


@pytest.mark.parametrize("name", shipped_models())
def test_shipped_models_are_all_integer_and_close_to_float(name):
    bundle = load_bundle(name)
    assert bundle.manifest.name == name
    assert not any(network.non_integer_tensors() for network in bundle.networks.values())
    assert max(bundle.manifest.scores["int8_sbp_mae_mmhg"], bundle.manifest.scores["int8_dbp_mae_mmhg"]) <= 1


def test_a_version_1_bundle_still_runs():
    channels, counts = patient_counts(20)
    readings = Monitor(channels, load_bundle(SAMPLES / "bundle-v1"), [Calibration(0, 120, 80)]).push(counts)
    assert readings[-1].status == Status.OK


def test_a_version_1_board_file_still_opens():
    assert load_board(str(SAMPLES / "board-v1.toml")).port == "/dev/ttyS2"


def test_a_flipped_bit_in_the_network(copy):
    [path] = copy.glob("*.tflite")
    content = bytearray(path.read_bytes())
    content[1000] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="does not match its hash"):
        load_bundle(copy)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:200], "not valid JSON"),
        (lambda text: "[]", "format_version is missing"),
        (lambda text: text.replace('"centre_mmhg": ', '"centre_mmhg": 1'), "digest"),
        (lambda text: json.dumps(json.loads(text) | {"format_version": 99}), "version 99"),
    ],
)
def test_a_damaged_manifest(copy, change, words):
    (copy / "manifest.json").write_text(change((copy / "manifest.json").read_text()))
    with pytest.raises(InputError, match=words):
        load_bundle(copy)


def test_a_wrong_answer_to_a_test_vector(copy):
    vector = load_bundle(copy).manifest.networks["step"].test_vectors[0]
    rewrite(copy, test_vectors=(ReplayVector(vector.inputs, {"drive": (vector.outputs["drive"][0] + 9,)}),))
    with pytest.raises(InputError, match="wrong answer"):
        load_bundle(copy)


def test_a_path_that_leaves_the_folder(copy):
    rewrite(copy, file="../step.tflite")
    with pytest.raises(InputError, match="inside the bundle"):
        load_bundle(copy)


def test_a_file_that_is_no_network(copy):
    (copy / "junk.tflite").write_bytes(b"junk" * 99)
    rewrite(copy, file="junk.tflite", sha256=hashlib.sha256(b"junk" * 99).hexdigest())
    with pytest.raises(InputError, match="not a usable TFLite"):
        load_bundle(copy)


def test_without_litert_the_older_runtime_is_used(monkeypatch):
    import ai_edge_litert.interpreter

    monkeypatch.setitem(sys.modules, "ai_edge_litert", None)
    monkeypatch.setitem(sys.modules, "tflite_runtime", None)
    with pytest.raises(InputError, match="no TFLite interpreter"):
        load_bundle()
    monkeypatch.setitem(sys.modules, "tflite_runtime", ai_edge_litert)
    assert load_bundle("nnoe-ppg").manifest.name == "nnoe-ppg"


@given(
    path=st.lists(st.integers(0, 99), min_size=1, max_size=6),
    value=st.sampled_from([None, -1, 0, 2**70, 1e308, "x", [], {}, [[1]]]),
)
def test_no_edit_to_a_manifest_gives_anything_but_readings_or_a_named_error(tmp_path_factory, path, value):
    """The digest is made to fit, as it would be in a bundle that was forged and not just damaged."""
    folder = Path(shutil.copytree(SHIPPED_FOLDER / "nnoe-both", tmp_path_factory.mktemp("forged"), dirs_exist_ok=True))
    document = json.loads((folder / "manifest.json").read_text())
    del document["digest"]
    inner = document
    for choice in path:
        if isinstance(inner, dict | list) and inner:
            outer, key = inner, (list(inner) if isinstance(inner, dict) else range(len(inner)))[choice % len(inner)]
            inner = outer[key]
    outer[key] = value
    digest = hashlib.sha256(json.dumps(document, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
    (folder / "manifest.json").write_text(json.dumps(document | {"digest": digest}))
    channels, counts = patient_counts(2)
    try:
        assert len(Monitor(channels, load_bundle(folder)).push(counts)) == 2
    except InputError as error:
        assert "\n" not in str(error)
