"""The device makes the inputs that a spec declares, and `data examples` writes the same ones."""

import numpy as np
import pytest
from scipy import signal

from driving import patient_counts
from importing import imported, run
from made_networks import PPG, PRESSURE, dense_network, random_weights, write_spec
from rig import Rig
from sphygmo_edge import Calibration, Monitor, Signal, Status
from sphygmo_edge.dsp.resample import WindowResamplerQ31
from sphygmo_edge.estimators.inputs.windows import WindowInputs
from sphygmo_edge.inference.declaration import Input
from sphygmo_edge.inference.declared_network import DeclaredNetwork
from sphygmo_edge.signals.path import SignalPath
from sphygmo_host.wearer import SimulatedWearer
from sphygmo_train import load_record

pytestmark = pytest.mark.usefixtures("quickly")
COMPARING = [PPG | {"tensor": "now"}, PPG | {"tensor": "then", "at": "calibration"}]
CHANGE = PRESSURE | {"kind": "change"}


def comparing_network(bias=(0, 0), middle=0):
    weights = random_weights(2, 200, sd=0.2)
    return dense_network(
        {"now": (1, 200), "then": (1, 200)}, {"bp": (np.hstack((weights, -weights)), bias)}, middle=middle
    )


@pytest.fixture
def fed(monkeypatch):
    """The inputs of each run of a declared network."""
    runs, predict = [], DeclaredNetwork.predict_mmhg
    monkeypatch.setattr(DeclaredNetwork, "predict_mmhg", lambda self, rows: runs.append(rows) or predict(self, rows))
    return runs


def test_the_examples_are_what_the_device_feeds_now_and_from_the_cuff_reading(tmp_path, index, fed):
    ecg = {"tensor": "ecg", "signal": "ecg", "rate_hz": 62.5, "seconds": 2, "filter": "band-pass", "scaling": "min-max"}
    network = dense_network({"now": (1, 200), "then": (1, 200), "ecg": (1, 125)}, {"bp": (0, [3, 2])}, middle=0)
    bundle = imported(tmp_path, network, [*COMPARING, ecg], CHANGE | {"scale": 2, "values": ["dbp", "sbp"]})
    run("data", "examples", index, "--spec", tmp_path / "spec.toml", "--out", tmp_path / "e.npz")
    examples, record = dict(np.load(tmp_path / "e.npz")), load_record(index.parent / "train")
    changes_mmhg = examples["pressure_mmhg"] - examples["calibration_pressure_mmhg"]
    assert examples["target"] == pytest.approx(changes_mmhg[:, [1, 0]] / 2, abs=1e-4)
    assert (examples["calibration_record"] == examples["record"]).all()
    late = (examples["record"] == "train") & (examples["calibration_t_s"] > 30)
    for row in np.flatnonzero(late & (examples["t_s"] > examples["calibration_t_s"]))[::40]:
        monitor = Monitor(record.channels, bundle, [Calibration(examples["calibration_t_s"][row], 120, 80)])
        last = monitor.push(record.between(0, 1000 * int(examples["t_s"][row] + 1)))[-1]
        assert (last.t_s, last.sbp_mmhg, last.dbp_mmhg) == (examples["t_s"][row], 124, 86)
        assert all(np.array_equal(fed[-1][name][0], examples[name][row]) for name in ("now", "then", "ecg"))
        assert not np.array_equal(fed[-1]["now"], fed[-1]["then"])
    assert late.sum() > 40


@pytest.mark.parametrize("rate_hz", [25, 50, 64, 100, 125])
def test_a_window_is_what_scipy_makes_of_the_raw_counts(rate_hz):
    channels, counts = patient_counts(20)
    inputs = WindowInputs([Input(**PPG | {"rate_hz": rate_hz, "seconds": 10})])
    for second in SignalPath(channels).push(counts):
        inputs.advance(second, good=True)
    upright = 120_000.0 - counts[Signal.PPG]
    end = len(upright) - 1 - inputs.delay_samples
    theirs = signal.resample_poly(upright[end::-1], rate_hz, 125, padtype="line")[: 10 * rate_hz][::-1]
    ours = inputs.windows()["ppg"][0, :, 0]
    assert np.abs(ours - (theirs - theirs.mean()) / theirs.std())[:-5].max() < 0.06


def test_what_lies_above_the_window_s_band_does_not_fold_into_it():
    resampler = WindowResamplerQ31(50, 500)
    t_s = np.arange(resampler.span_samples) / 125
    kept, folded = (resampler.process((2**28 * np.sin(2 * np.pi * hz * t_s)).astype(np.int32)).std() for hz in (8, 40))
    assert kept == pytest.approx(2**28 / np.sqrt(2), rel=0.01)
    assert folded < kept / 300


def test_no_window_holds_a_poor_second():
    inputs, ready = WindowInputs([Input(**PPG)]), []
    channels, counts = patient_counts(20)
    for number, second in enumerate(SignalPath(channels).push(counts)):
        inputs.advance(second, good=number != 9)
        ready.append(inputs.ready)
    assert ready == [False] * 4 + [True] * 5 + [False] * 5 + [True] * 6


def test_a_comparing_model_reads_the_same_whether_it_gives_a_change_or_a_pressure(tmp_path):
    channels, counts = patient_counts(45)
    change, pressure = (
        [r.sbp_mmhg for r in Monitor(channels, bundle, [Calibration(30, 140, 90)]).push(counts)[31:]]
        for bundle in (
            imported(tmp_path / "a", comparing_network(), COMPARING, CHANGE),
            imported(tmp_path / "b", comparing_network((110, 70), 90), COMPARING, PRESSURE),
        )
    )
    assert np.ptp(change) > 2
    assert pressure == pytest.approx(change, abs=0.51)


def test_the_window_at_the_cuff_reading_outlives_a_restart_and_is_remade_for_another_model(tmp_path, fed):
    first = imported(tmp_path / "a", comparing_network(), COMPARING, CHANGE)
    other = imported(tmp_path / "b", comparing_network(), COMPARING, CHANGE, name="other")
    rig, windows = Rig(wearer=SimulatedWearer(999, cycles_between_walks=None)), []
    for bundle, calibrations in ((first, [Calibration(50, 120, 80)]), (first, []), (other, [])):
        rig.start(bundle, state_folder=tmp_path / "state", calibrations=calibrations)
        assert rig.play(80)[-1].status == Status.OK
        windows.append(fed[-1]["then"])
    rig.close()
    assert np.array_equal(windows[0], windows[1])
    assert windows[2] == pytest.approx(windows[0], abs=0.02)


def test_a_model_that_gives_a_wave(tmp_path, index):
    """The network scales the PPG into a pressure, as the record's own arterial line does."""
    inputs = [PPG | {"scaling": "min-max"}]
    network = dense_network({"ppg": (1, 200)}, {"abp": (55 * np.eye(200), [65] * 200)})
    bundle = imported(tmp_path, network, inputs, {"kind": "wave"})
    channels, counts = patient_counts(40)
    last = Monitor(channels, bundle, [Calibration(25, 130, 85)]).push(counts)[-1]
    assert (last.sbp_mmhg, last.dbp_mmhg) == pytest.approx((130, 85), abs=4)
    run(
        "data",
        "examples",
        index,
        "--spec",
        write_spec(tmp_path / "w.toml", inputs, {"kind": "wave"}),
        "--out",
        tmp_path / "e.npz",
    )
    examples = np.load(tmp_path / "e.npz")
    assert examples["target"].shape == examples["ppg"].shape[:2]
    assert np.corrcoef(examples["target"][5], examples["ppg"][5, :, 0])[0, 1] > 0.8
