"""`sphygmo import`: the files that it takes, and those that it refuses."""

import subprocess
import sys

import numpy as np
import pytest

from driving import assert_one_line, patient_counts, sphygmo, write_record
from importing import imported, run
from made_networks import PPG, PRESSURE, TYPE, dense_network, random_weights, write_spec
from sphygmo_edge import Calibration, InputError, Monitor, Status, load_bundle
from sphygmo_edge.console.line_formats import plain_line
from sphygmo_edge.errors import Refusal
from sphygmo_edge.estimators.declared import interval_margins_mmhg
from sphygmo_edge.inference.declaration import Output
from sphygmo_quantize.edgetpu import broken_rules
from sphygmo_quantize.importing.interval import interval_of
from sphygmo_quantize.importing.units import check_units

pytestmark = pytest.mark.usefixtures("quickly")
WEIGHTS = random_weights(2, 200)
SHAPE, HEAD = {"ppg": (1, 200, 1)}, {"bp": (WEIGHTS, [120, 80])}
PLAIN = dense_network(SHAPE, HEAD)
NAMED = PPG | {"tensor": "ppg"}


def readings(bundle, seconds=40, **options):
    channels, counts = patient_counts(seconds)
    return Monitor(channels, bundle, [Calibration(25, 130, 85)], **options).push(counts)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("plain"), PLAIN)


def test_an_int8_file_needs_no_flag_and_no_host_library_and_the_facts_are_printed(tmp_path):
    (tmp_path / "m.tflite").write_bytes(PLAIN)
    absent = ["tensorflow", "keras", "scipy", "wfdb", "tflite_micro"]
    code = f"import sys; sys.modules.update(dict.fromkeys({absent})); from sphygmo_host.cli import main; main()"
    words = ["import", "m.tflite", "--spec", write_spec(tmp_path / "s.toml"), "--out", "b"]
    result = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    said = " ".join(result.stdout.split())
    facts = [
        f"{len(PLAIN):,} bytes",
        "1 FULLY_CONNECTED",
        "Arena over 400 bytes",
        "has all its operators",
        "One reading",
    ]
    assert all(fact in said for fact in (*facts, "Edge TPU suits it", "not compared")), said
    card = run("models", tmp_path / "b")
    assert "4 s of PPG at 50 Hz (unfiltered, z-score)" in card
    assert "Interval None" in card


def test_it_warms_up_until_its_window_is_full_and_then_follows_the_cuff(plain):
    channels, counts = patient_counts(40)
    statuses = [reading.status for reading in Monitor(channels, plain, [Calibration(0, 130, 85)]).push(counts)]
    assert Status.POOR_SIGNAL not in statuses
    last = readings(plain)[-1]
    assert (last.status, last.sbp_low_mmhg) == (Status.OK, None)
    assert last.sbp_mmhg == pytest.approx(130, abs=8)


def _heads(first, second):
    return {first: (WEIGHTS[:1], [120]), second: (WEIGHTS[1:], [80])}


@pytest.mark.parametrize(
    ("content", "output"),
    [
        (dense_network({"ppg": (1, 1, 200)}, HEAD), PRESSURE),
        (dense_network({"ppg": (1, 200)}, HEAD, signature=False), PRESSURE),
        (dense_network(SHAPE, HEAD, ends=TYPE.FLOAT32), PRESSURE),
        (dense_network(SHAPE, HEAD, ends=TYPE.UINT8, signature=False), PRESSURE),
        (dense_network(SHAPE, {"bp": (WEIGHTS[::-1], [80, 120])}), PRESSURE | {"values": ["DBP", "SBP"]}),
        (dense_network(SHAPE, _heads("sbp", "dbp")), PRESSURE | {"values": ["dbp", "sbp"]}),
        (dense_network(SHAPE, _heads("output_0", "output_1")), PRESSURE),
        (dense_network(SHAPE, _heads("a", "b"), signature=False), PRESSURE),
        (dense_network(SHAPE, _heads("top", "low")), PRESSURE | {"tensors": ["top", "low"]}),
        (
            dense_network(SHAPE, {"z": (WEIGHTS / 20, [0, 0])}, step=0.025, middle=0),
            PRESSURE | {"scale": 20, "offset": [120, 80], "tensor": "z"},
        ),
    ],
)
def test_the_same_network_in_another_form_gives_the_same_readings(tmp_path, plain, content, output):
    ours, theirs = (
        np.array([(r.sbp_mmhg, r.dbp_mmhg) for r in readings(bundle)[26:]])
        for bundle in (plain, imported(tmp_path, content, [NAMED], output))
    )
    assert np.ptp(ours[:, 0]) > 2
    assert theirs == pytest.approx(ours, abs=0.51)


def test_two_channels_reach_the_right_places_in_either_layout(tmp_path):
    weights, both = random_weights(2, 400).reshape(2, 200, 2), [PPG | {"signal": ["ppg", "ecg"]}]
    last = dense_network({"x": (1, 200, 2)}, {"bp": (weights.reshape(2, -1), [120, 80])})
    first = dense_network({"x": (1, 2, 200)}, {"bp": (weights.swapaxes(1, 2).reshape(2, -1), [120, 80])})
    assert readings(imported(tmp_path / "a", last, both)) == readings(imported(tmp_path / "b", first, both))


@pytest.mark.parametrize(
    ("content", "inputs", "output", "words"),
    [
        (PLAIN, [PPG | {"rate_hz": 125}], PRESSURE, r"4 s of PPG at 125 Hz.*\[1, 500, 1\] or.*found \[1, 200, 1\]"),
        (PLAIN, [PPG | {"signal": "both"}], PRESSURE, r"\[1, 200, 2\] or \[1, 2, 200\]; found"),
        (PLAIN, [PPG | {"tensor": "pleth"}], PRESSURE, r"no input pleth; its inputs are ppg \[1, 200, 1\]"),
        (PLAIN, [PPG], PRESSURE | {"values": ["sbp", "dbp", "map"]}, r"shape \[1, 3\]; found bp \[1, 2\]"),
        (PLAIN, [PPG], {"kind": "wave"}, r"expected a wave.*found bp \[1, 2\]"),
        (dense_network(SHAPE, _heads("a", "b")), [PPG], PRESSURE, "must name the network's outputs"),
        (dense_network(SHAPE | {"age": (1, 1)}, {"bp": (0, [120, 80])}), [NAMED], PRESSURE, "age is not declared"),
        (dense_network(SHAPE, HEAD, integer=False), [PPG], PRESSURE, "give --index or --examples"),
        (PLAIN[:300], [PPG], PRESSURE, "damaged or cut short"),
        (b"", [PPG], PRESSURE, "not a .tflite file"),
        (PLAIN, [PPG | {"rate_hz": 250}], PRESSURE, "rate_hz must be 1 to 125"),
        (PLAIN, [PPG | {"seconds": 31}], PRESSURE, "at most 30"),
        (PLAIN, [PPG | {"seconds": 4.01}], PRESSURE, "200.5 samples"),
        (PLAIN, [PPG | {"scaling": None}], PRESSURE, "needs scaling"),
        (PLAIN, [PPG | {"filter": "notch"}], PRESSURE, r'inputs\[0\].filter must be "none" or "band-pass"'),
        (PLAIN, [PPG, PPG], PRESSURE, "a tensor of its own"),
        (PLAIN, [PPG], PRESSURE | {"kind": "change"}, 'needs an input with at = "calibration"'),
        (PLAIN, [PPG], PRESSURE | {"scale": [1, 2, 3]}, "scale has 3 entries"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_does_not_fit_gets_its_cause_and_no_bundle(tmp_path, content, inputs, output, words):
    with pytest.raises(InputError, match=words):
        imported(tmp_path, content, inputs, output)
    assert not (tmp_path / "bundle").exists()


@pytest.mark.parametrize("flags", [["--activations", "16"], ["--max-error", "2"], ["--jobs", "2"]])
def test_a_flag_that_would_do_nothing_is_refused(tmp_path, flags):
    with pytest.raises(InputError, match=flags[0]):
        imported(tmp_path, PLAIN, [PPG], PRESSURE, *flags)


@pytest.mark.parametrize(
    ("bias", "step", "words"),
    [([0.3, -0.2], 0.02, "give scale and offset"), ([16, 10.7], 0.1, "no pressure"), ([80, 120], 0.5, "swapped")],
)
def test_answers_that_are_not_mmhg_are_refused(tmp_path, bias, step, words):
    with pytest.raises(Refusal, match=words):
        imported(tmp_path, dense_network(SHAPE, {"bp": (WEIGHTS * step, bias)}, step=step, middle=np.mean(bias)))


def test_the_unit_of_a_change_is_judged_against_the_true_changes():
    rng, output = np.random.default_rng(0), Output(kind="change", values=("sbp", "dbp"))
    true_mmhg = rng.normal(0, 12, (300, 2))
    good_mmhg = 0.5 * (true_mmhg + rng.normal(0, 12, (300, 2)))
    assert check_units(output, good_mmhg, true_mmhg) == ""
    assert "an SD of only" in check_units(output, good_mmhg / 12, None)
    with pytest.raises(Refusal, match="times the model's"):
        check_units(output, good_mmhg / 12, true_mmhg)
    with pytest.raises(Refusal, match='kind = "pressure"'):
        check_units(output, good_mmhg + 120, None)


def test_an_int8_file_is_held_to_its_float_twin(tmp_path):
    (twin := tmp_path / "twin.tflite").write_bytes(dense_network(SHAPE, HEAD, integer=False))
    assert (
        0 < imported(tmp_path / "a", PLAIN, [PPG], PRESSURE, "--float", twin).manifest.scores["int8_sbp_mae_mmhg"] < 0.3
    )
    off = dense_network(SHAPE, {"bp": (WEIGHTS, [120, 83])})
    with pytest.raises(Refusal, match=r"is 0\.\d\d / (2\.9|3\.0)\d mmHg from the float one"):
        imported(tmp_path / "b", off, [PPG], PRESSURE, "--float", twin)
    assert imported(tmp_path / "b", off, [PPG], PRESSURE, "--float", twin, "--max-error", "4")


@pytest.mark.parametrize(
    ("name", "flags", "code"),
    [("litert-torch-int8", ["--max-error", 1.5], 0), ("onnx2tf-int8", [], 0), ("onnx2tf-int8-spoilt", [], 1)],
)
def test_real_converters_files(data, tmp_path, name, flags, code):
    """litert-torch's file was quantized with its tools' defaults, which clip, and is about 1.4 mmHg from float."""
    spec, models = write_spec(tmp_path / "s.toml", [NAMED | {"seconds": 10}]), data / "models"
    twin = models / f"{name.partition('-int8')[0]}-float.tflite"
    result = sphygmo(
        "import", models / f"{name}.tflite", "--spec", spec, "--float", twin, "--out", tmp_path / "b", *flags
    )
    assert (result.returncode, (tmp_path / "b").exists()) == (code, not code), result.stderr
    assert "MAE against float" in result.stdout
    if code:
        assert_one_line(result, 1, "mmHg from the float one")


def test_validation_people_give_an_interval_that_holds_a_real_cuff_s_error(tmp_path, index, capsys):
    bundle = imported(tmp_path, PLAIN, [PPG], PRESSURE, "--index", index)
    assert "fewer than 10 people" in capsys.readouterr().err
    assert bundle.manifest.training.people == ("train", "validation")
    assert "errors of 1 validation person" in run("models", bundle.folder)
    real, ideal = (readings(bundle, **options)[-1] for options in ({}, {"cuff_sd_mmhg": (0, 0)}))
    assert ideal.sbp_low_mmhg < ideal.sbp_mmhg < ideal.sbp_high_mmhg
    assert (real.sbp_high_mmhg - real.sbp_mmhg) == pytest.approx(
        np.hypot(ideal.sbp_high_mmhg - ideal.sbp_mmhg, 1.645 * 6), abs=0.2
    )


def test_the_interval_follows_the_errors_by_their_age_and_counts_each_person_alike():
    rng = np.random.default_rng(0)
    ages_s, people = rng.uniform(0, 3600, 40_000), rng.integers(20, size=40_000).astype(str)
    errors_mmhg = rng.normal(size=(40_000, 2)) * np.sqrt(4 + ages_s / 30)[:, None] * [1, 0.5]
    # One more person has as many readings as all the others, and no error.
    interval = interval_of(
        np.tile(ages_s, 2), np.vstack((errors_mmhg, 0 * errors_mmhg)), np.append(people, ["calm"] * 40_000)
    )
    assert interval.people == 21
    for age_s in (200, 1000, 2500, 20_000):
        sd_mmhg = np.sqrt(4 + age_s / 30)
        assert interval_margins_mmhg(interval, age_s, (0, 0)) == pytest.approx(
            [1.645 * sd_mmhg, 0.82 * sd_mmhg], rel=0.08
        )
    assert interval_of(ages_s[:5], errors_mmhg[:5], people[:5]) is None


KERAS = """
import keras
from keras import layers
keras.utils.set_random_seed(0)

def head(flow, values, name=None):
    start = keras.initializers.RandomNormal(0, 2), keras.initializers.Constant(values)
    return layers.Dense(len(values), kernel_initializer=start[0], bias_initializer=start[1], name=name)(flow)

now, then = keras.Input((200, 1), name="now"), keras.Input((200, 1), name="then")
body = keras.Sequential([layers.Conv1D(2, 10, 10, activation="relu"), layers.Flatten()])
moved = layers.Subtract()([body(now), body(then)])
keras.Model([now, then], [head(moved, [0.0]), head(moved, [0.0])]).save("compares.keras")
segment = keras.Input((256, 1), name="ppg_segment")
flow = layers.Flatten()(layers.AveragePooling1D(64)(segment))
keras.Model(segment, head(flow, [120.0, 80.0])).save("mmhg.keras")
keras.Model(segment, head(flow, [0.0, 0.0])).save("z.keras")

# Each conversion is made in this process, so that TensorFlow starts only once.
from sphygmo_quantize import converter
converter.in_child = lambda work, *arguments: work(*arguments)
from sphygmo_host.cli import sphygmo
for line in (
    "import compares.keras --spec s.toml --examples e.npz --target edgetpu --out b",
    "quantize mmhg.keras --examples named.npz",
    "quantize z.keras --examples named.npz",
):
    sphygmo.main(line.split(), standalone_mode=False)
"""


def test_keras_files_from_a_spec_or_over_the_named_inputs(tmp_path, index):
    inputs = [PPG | {"tensor": "now"}, PPG | {"tensor": "then", "at": "calibration"}]
    spec = write_spec(tmp_path / "s.toml", inputs, PRESSURE | {"kind": "change"})
    run("data", "examples", index, "--spec", spec, "--out", tmp_path / "e.npz")
    run("data", "examples", index, "--input", "ppg_segment", "--out", tmp_path / "named.npz")
    result = subprocess.run([sys.executable, "-c", KERAS], cwd=tmp_path, capture_output=True, text=True)
    assert "no pressure in mmHg" in result.stderr.splitlines()[-1], result.stderr
    assert (result.stdout.count("validation windows"), (tmp_path / "z").exists()) == (2, False)
    compares, named = load_bundle(tmp_path / "b"), load_bundle(tmp_path / "mmhg")
    assert readings(compares)[-1].status == readings(named)[-1].status == Status.OK
    assert not broken_rules(compares.networks["network"].content)
    assert "a scale for each channel" in broken_rules(named.networks["network"].content)[0]
    with pytest.raises(InputError, match=r"does not hold the input now.*it holds 2.048 s of PPG at 125 Hz"):
        run("import", tmp_path / "compares.keras", "--spec", spec, "--examples", tmp_path / "named.npz", "--out", "x")


def test_the_console_says_when_a_pressure_has_no_interval(plain):
    first, *_, last = map(plain_line, readings(plain))
    assert "no interval" in last
    assert "interval" not in first


def test_a_study_with_cuff_readings_alone_gives_examples_across_a_person_s_visits(tmp_path):
    for name, sbp_mmhg in (("first", 120), ("second", 140)):
        write_record(tmp_path, 70, ("PLETH",), name)
        (tmp_path / f"{name}.csv").write_text(f"t_s,sbp_mmhg,dbp_mmhg,role\n60,{sbp_mmhg},80,calibrate\n")
    (tmp_path / "index.csv").write_text("record,set,person,split\nfirst,ours,a,train\nsecond,ours,a,train\n")
    inputs = [PPG | {"tensor": "now"}, PPG | {"tensor": "then", "at": "calibration"}]
    spec = write_spec(tmp_path / "s.toml", inputs, PRESSURE | {"kind": "change"})
    run("data", "examples", tmp_path / "index.csv", "--spec", spec, "--out", tmp_path / "e.npz")
    assert set(map(tuple, np.load(tmp_path / "e.npz")["target"].tolist())) == {(0, 0), (20, 0)}


@pytest.mark.parametrize(
    "words",
    [
        ("quantize", "runs/a", "--examples", "e.npz"),
        ("reproduce", "su", "--index", "i.csv", "--recordings", "r.csv"),
        ("reproduce", "forouzanfar", "--recordings", "r.csv", "--budget", "2"),
    ],
)
def test_the_other_model_commands_refuse_such_flags_too(words):
    with pytest.raises(InputError, match=f"{words[-2]} does not apply"):
        run(*words)
