"""`sphygmo export`: the C compiles cleanly, its constants lead from counts to inputs, and its array runs."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from importing import imported, run
from made_networks import PPG, PRESSURE, dense_network, random_weights
from sphygmo_edge import load_bundle
from sphygmo_quantize.micro import try_on_micro

STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Werror"]
SOURCES = ["sphygmo_model.c", "sphygmo_test_vectors.c"]


def followed(model, folder, *flags):
    """The lines that the program in follow_export.c prints, each as its first word and the rest."""
    run("export", model, "--c", folder, *flags)
    program = Path(__file__).with_name("follow_export.c")
    subprocess.run(["cc", "-std=c99", *STRICT, "-I.", program, *SOURCES, "-lm", "-o", "follow"], cwd=folder, check=True)
    said = subprocess.check_output([folder / "follow"], cwd=folder, text=True)
    return [line.split(" ", 1) for line in said.splitlines()]


def assert_runs_in_micro(lines, folder, bundle):
    runtime = pytest.importorskip("tflite_micro", reason="it has wheels for x86-64 Linux alone").runtime
    starts = [i for i, (word, _) in enumerate(lines) if word == "network"]
    assert len(starts) == len(bundle.networks)
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        role, arena_bytes = lines[start][1].split()
        assert (folder / role).read_bytes() == bundle.networks[role].content
        micro = runtime.Interpreter.from_bytes((folder / role).read_bytes(), arena_size=int(arena_bytes))
        inputs, outputs = (
            [np.array(r.split(), int) for w, r in lines[start:end] if w == side] for side in ("in", "out")
        )
        for place, values in enumerate(inputs):
            details = micro.get_input_details(place)
            micro.set_input(values.astype(details["dtype"]).reshape(details["shape"]), place)
        micro.invoke()
        assert all(np.abs(micro.get_output(place).ravel() - values).max() <= 1 for place, values in enumerate(outputs))


@pytest.mark.parametrize("rate_hz", [125, 100])
def test_an_imported_model_from_raw_counts_to_mmhg(tmp_path, quickly, rate_hz):
    name, weights = 'a "name" */ ??/ \\ é', random_weights(2, 525, sd=0.1)
    inputs = [
        PPG | {"tensor": "now"},
        PPG | {"tensor": "then", "at": "calibration"},
        PPG | {"tensor": "ecg", "signal": "ecg", "rate_hz": 125, "seconds": 1},
    ]
    heads = {"dbp": (weights[:1], [0]), "sbp": (weights[1:], [0])}
    network = dense_network({"then": (1, 200), "ecg": (1, 125), "now": (1, 200)}, heads, middle=0)
    output = PRESSURE | {"kind": "change", "scale": [2, 1], "offset": [1, -1]}
    bundle = imported(tmp_path, network, inputs, output, name=name)
    lines = followed(bundle.folder, tmp_path / "c", "--rate", rate_hz)
    said = dict(lines)
    assert said["name"] == name
    assert {rest for word, rest in lines if word == "followed"} == {"now", "then", "ecg"}
    assert [120 + float(said["sbp"]), 80 + float(said["dbp"])] == pytest.approx([*map(float, said["reading"].split())])
    subprocess.run(["c++", "-x", "c++", *STRICT, "-fsyntax-only", *SOURCES], cwd=tmp_path / "c", check=True)
    assert_runs_in_micro(lines, tmp_path / "c", bundle)


@pytest.mark.parametrize("name", ["tracker", "concat-cnn", "lstm-ppg", "cuff-ffnn"])
def test_a_shipped_model(tmp_path, name):
    assert_runs_in_micro(followed(name, tmp_path), tmp_path, load_bundle(name))


def test_a_network_that_tflite_micro_cannot_run_is_told_so():
    pytest.importorskip("tflite_micro")
    from ai_edge_litert.schema_py_generated import BuiltinOperator

    from sphygmo_quantize.graph import Graph

    graph = Graph(dense_network({"ppg": (1, 8)}, {"bp": (0, [120, 80])}))
    code = graph._model.operatorCodes[0]
    code.builtinCode, code.deprecatedBuiltinCode = BuiltinOperator.GELU, 127
    graph.operators[0].inputs = graph.operators[0].inputs[:1]
    assert "GELU" in try_on_micro(graph.content()).problem
