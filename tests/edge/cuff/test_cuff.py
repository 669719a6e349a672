import json

import numpy as np
import pytest

from driving import assert_one_line, objects, sphygmo, write_record
from sphygmo_edge import MISSING, Channel, Signal
from sphygmo_edge.channels import to_counts
from sphygmo_edge.cuff.measure import analyse_pressure, analyse_recording
from sphygmo_edge.cuff.methods import load_method, maximum_amplitude
from sphygmo_edge.cuff.sweep_detector import SweepDetector
from sphygmo_edge.logs.cuff_log import read_cuff_recording
from sphygmo_train.data.index import read_index, select_entries
from sphygmo_train.float_model import load_float_model
from sphygmo_train.models.cuff.arm import Arm, air_pressure_mmhg
from sphygmo_train.models.cuff.cases import read_cases, simulate_cases

T_S = np.arange(70 * 125) / 125


def squeeze(air_mmhg, sbp_mmhg=125, dbp_mmhg=75):
    """A cuff on an arm with a pulse of 72."""
    arterial_mmhg = np.interp(T_S * 1.2 % 1, [0, 0.15, 0.4, 1], [dbp_mmhg, sbp_mmhg, dbp_mmhg + 20, dbp_mmhg])
    return Arm().cuff_mmhg(air_mmhg, arterial_mmhg) + np.random.default_rng(0).normal(0, 0.03, len(T_S))


def analyse(cuff_mmhg, method=maximum_amplitude):
    return analyse_pressure(to_counts(cuff_mmhg * 1000), method)


def write_sweep(path, cuff_mmhg):
    np.savetxt(path, np.column_stack((T_S, cuff_mmhg)), "%.3f", ",", header="time_s,cuff_mmhg", comments="")
    return path


def mae_mmhg(cases, method):
    errors = [np.subtract(method(c.envelope), (c.sbp_mmhg, c.dbp_mmhg)) for c in cases if c.envelope is not None]
    return np.abs(errors).mean(axis=0)


DEFLATING = air_pressure_mmhg(T_S, 175, 35, 3.5)
STEPS = np.interp(T_S % 2.2, [0, 2.05, 2.2], [0, 0, 1]) + T_S // 2.2
SWEEPS = {
    "deflating": DEFLATING,
    "stepped": np.where(STEPS < 21, 175 - 7 * STEPS, 0),
    "inflating": np.where(T_S < 45, 4 * T_S, 0),
}


@pytest.mark.parametrize("method", ["max-amplitude", "cuff-ffnn"])
@pytest.mark.parametrize("kind", SWEEPS)
def test_each_kind_of_sweep_is_found_and_measured(kind, method):
    analysis = analyse(squeeze(SWEEPS[kind]), load_method(method))
    assert analysis.sweep.kind == kind
    assert (analysis.result.sbp_mmhg, analysis.result.dbp_mmhg) == pytest.approx((125, 75), abs=8)
    assert analysis.result.pulse_bpm == pytest.approx(72, abs=1.5)
    assert analysis.envelope.sizes_q15.shape == (41,)
    assert analysis.envelope.sizes_q15.dtype.kind == "i"


@pytest.mark.parametrize("method", ["max-amplitude", "cuff-ffnn"])
def test_the_answer_follows_the_pressure_and_not_the_end_of_the_sweep(method):
    def measure(bottom_mmhg, *pressures_mmhg):
        result = analyse(
            squeeze(air_pressure_mmhg(T_S, 200, bottom_mmhg, 3.5), *pressures_mmhg), load_method(method)
        ).result
        return np.array([result.sbp_mmhg, result.dbp_mmhg])

    assert measure(62) == pytest.approx(measure(30), abs=2.5)
    assert measure(30, 155, 105) - measure(30) == pytest.approx([30, 30], abs=4)


def test_one_jolt_is_dropped():
    jolt_mmhg = 5 * np.exp(-(((T_S - 18) / 0.12) ** 2))
    calm, jolted = analyse(squeeze(DEFLATING)), analyse(squeeze(DEFLATING) + jolt_mmhg)
    assert not jolted.oscillations.kept.all()
    assert jolted.result.sbp_mmhg == pytest.approx(calm.result.sbp_mmhg, abs=3)


def shaking_mmhg(seed):
    return np.convolve(np.random.default_rng(seed).normal(0, 0.7, len(T_S)), np.hanning(40), "same")


@pytest.mark.parametrize(
    ("cuff_mmhg", "status"),
    [
        (squeeze(np.minimum(25 * T_S, 150)), "steady_hold"),
        (squeeze(air_pressure_mmhg(T_S, 112, 30, 3)), "below_systole"),
        (squeeze(air_pressure_mmhg(T_S, 180, 30, 14)), "too_fast"),
        (squeeze(air_pressure_mmhg(T_S, 180, 30, 30)), "too_fast"),
        (squeeze(np.minimum(25 * T_S, 175 * np.exp((7 - T_S) / 3))), "leak"),
        (squeeze(np.maximum(DEFLATING - 35 * np.clip(T_S - 20, 0, 1), 0)), "leak"),
        (squeeze(air_pressure_mmhg(T_S, 175, 102, 3)), "leak"),
        *[(squeeze(DEFLATING) + shaking_mmhg(seed), "movement") for seed in range(4)],
        (DEFLATING, "no_pulse"),
        (np.zeros_like(T_S), "no_sweep"),
    ],
)
def test_refusals_name_their_cause(cuff_mmhg, status):
    result = analyse(cuff_mmhg).result
    assert (result.status, result.sbp_mmhg) == (status, None)


@pytest.mark.parametrize(("offset_mmhg", "status"), [(9, "ok"), (-16, "ok"), (30, "offset"), (-30, "offset")])
def test_a_recording_with_a_slack_start_is_zeroed_or_refused(offset_mmhg, status):
    cuff_mmhg, channel = squeeze(air_pressure_mmhg(T_S - 2, 175, 35, 3.5)), Channel(Signal.CUFF, 125)
    exact, offset = (
        analyse_recording(channel, to_counts(1000 * (cuff_mmhg + mmhg)), maximum_amplitude).result
        for mmhg in (0, offset_mmhg)
    )
    assert offset.status == status
    if status == "ok":
        assert (offset.sbp_mmhg, offset.dbp_mmhg) == pytest.approx((exact.sbp_mmhg, exact.dbp_mmhg), abs=0.5)


def test_a_sweep_with_a_hole_is_refused():
    counts = to_counts(squeeze(DEFLATING) * 1000)
    counts[2500:3000] = MISSING
    assert analyse_pressure(counts, maximum_amplitude).result.status == "incomplete"


def test_the_command(tmp_path):
    path = write_sweep(tmp_path / "sweep.csv", squeeze(DEFLATING))
    [result] = objects(sphygmo("cuff", path, "--json", "--plot", cwd=tmp_path))
    assert result["dbp_mmhg"] < result["map_mmhg"] < result["sbp_mmhg"]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    refused = sphygmo("cuff", write_sweep(path, np.minimum(25 * T_S, 150)), "--json")
    assert_one_line(refused, 1, "steady hold at 150")
    assert json.loads(refused.stdout)["sbp_mmhg"] is None
    assert_one_line(sphygmo("cuff", path, "--method", "nnoe-ppg"), 2, "not a cuff method")
    assert_one_line(sphygmo("cuff", tmp_path / "absent.csv"), 2, "there is no file")
    assert_one_line(sphygmo("demo", "--model", "cuff-ffnn"), 2, "cannot follow")


def test_real_recordings(data):
    assert_one_line(sphygmo("cuff", data / "cuff/obp-001.csv"), 1, "steady hold")
    cases = read_cases(data / "cuff/index.csv")
    assert len(cases) == 51
    assert sum(case.envelope is not None for case in cases) >= 45
    assert (mae_mmhg(cases, load_method()) <= [6.0, 4.5]).all()
    assert mae_mmhg(cases, load_method()).sum() < mae_mmhg(cases, load_method("cuff-ffnn")).sum()


def test_a_real_sweep_that_is_stopped_at_any_moment_gives_no_wrong_calibration(data):
    answered = 0
    for path in sorted((data / "cuff").glob("[am]*-0??.csv")):
        whole = analyse_recording(*read_cuff_recording(path), maximum_amplitude)
        for stop in range(1000, len(whole.pressure), 250) if whole.result.status == "ok" else ():
            released = whole.pressure[stop] * np.exp(-np.arange(625 + -stop % 125) / 110)
            seconds = np.concatenate([whole.pressure[:stop], released]).astype(np.int32).reshape(-1, 125)
            for result in filter(None, map(SweepDetector(maximum_amplitude).process, seconds)):
                if result.status == "ok":
                    answered += 1
                    assert abs(result.sbp_mmhg - whole.result.sbp_mmhg) <= 8, path.name
                    assert abs(result.dbp_mmhg - whole.result.dbp_mmhg) <= 8, path.name
    assert answered > 50


def test_the_networks_beat_maximum_amplitude_on_simulated_cuffs(data):
    cases = simulate_cases(select_entries(read_index(data / "index.csv"), ["mimic2"], "validation"), 3, seed=5)
    assert (mae_mmhg(cases, maximum_amplitude) - mae_mmhg(cases, load_method("cuff-ffnn")) >= [1.3, 1.8]).all()


@pytest.mark.training
def test_a_users_own_recordings_train_quantize_and_reproduce(tmp_path):
    rows = ["id,person,ref_sbp,ref_dbp"]
    for i in range(8):
        write_sweep(tmp_path / f"r{i}.csv", squeeze(DEFLATING, 110 + 4 * i, 62 + 3 * i))
        rows.append(f"r{i},p{i // 2},{110 + 4 * i},{62 + 3 * i}")
    (tmp_path / "index.csv").write_text("\n".join(rows))
    for words in (("train", "cuff-ffnn", "--recordings", "index.csv"), ("quantize", "runs/cuff-ffnn")):
        assert sphygmo(*words, cwd=tmp_path).returncode == 0
    assert load_float_model(tmp_path / "runs/cuff-ffnn").card.training.people == ("p0", "p1", "p2", "p3")
    [result] = objects(sphygmo("cuff", "r4.csv", "--method", "runs/cuff-ffnn/bundle", "--json", cwd=tmp_path))
    assert result["sbp_mmhg"] == pytest.approx(126, abs=5)
    tables = sphygmo("reproduce", "forouzanfar", "--recordings", "index.csv", cwd=tmp_path).stdout
    assert all(words in tables for words in ("guessing the mean", "powell-beale", "6.90 / 5.83", "8 of 8"))


def test_the_bench_with_a_simulated_cuff(tmp_path):
    result = sphygmo("bench", write_record(tmp_path, 200), "--cuff", "--every", "2", "--report", tmp_path)
    assert result.stdout.count("\nsimulated cuff: 1") == 2, result.stderr
    assert "calibration held" in result.stdout
