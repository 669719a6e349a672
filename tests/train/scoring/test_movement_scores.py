import json

import numpy as np
import pytest
import wfdb
from click.testing import CliRunner

from sphygmo_host.commands.evaluate import evaluate
from sphygmo_train.data.workers import Workers
from sphygmo_train.scoring.movement_scores import MovementScore, read_movement_index, score_movement, score_sets


def test_each_figure_counts_its_own_windows():
    windows = [(1, 1, 0.01), (20, 1, 0.5), (np.nan, 1, 0.05), (3, 0, 0.01), (np.nan, 0, np.nan)]
    assert score_movement(np.array(windows)) == MovementScore(5, 0.6, 8.0, 0.333, 0.6, 0.667, 0.333, 0.5)
    assert score_movement(np.array([(np.nan, 0, 1)])) == MovementScore(1, 0.0, None, None, 0.0, None, None, None)


def test_evaluate_scores_the_pulse_of_records_that_have_a_reference(tmp_path):
    t_s = np.arange(60 * 50) / 50
    ppg = np.interp(t_s * 1.2 % 1, [0, 0.2, 1], [0, 1, 0])
    samples = np.column_stack((ppg, np.random.default_rng(0).normal([0, 0, 1], 0.004, (len(t_s), 3))))
    names = ["PLETH", "ACC_X", "ACC_Y", "ACC_Z"]
    wfdb.wrsamp("one", 50, ["NU", "g", "g", "g"], names, p_signal=samples, fmt=["16"] * 4, write_dir=str(tmp_path))
    (tmp_path / "one.csv").write_text("t_s,pulse_bpm\n30,72\n40,72\n50,72\n58,92\n")
    index = tmp_path / "index.csv"
    index.write_text("record,set,person\none,wrists,a\nunlabelled,other,b\n")
    lines = list(map(json.loads, CliRunner().invoke(evaluate, [str(index), "--json"]).stdout.splitlines()))
    assert [(line["set"], line["accelerometer"]) for line in lines] == [("wrists", True), ("wrists", False)]
    assert (lines[0]["pressure_wrong"], lines[0]["pressure_still"]) == (0.25, 1)
    assert lines[0]["pulse_mae_bpm"] == pytest.approx(5, abs=0.2)
    assert "| wrists | 1      | yes" in CliRunner().invoke(evaluate, [str(index)]).stdout
    assert "no record of other has" in str(CliRunner().invoke(evaluate, [str(index), "--set", "other"]).exception)


@pytest.mark.parametrize(
    ("set_name", "mae_bpm", "coverage"), [("spc", 2.0, 0.9), ("bami", 3.5, 0.85), ("galaxy", 4, 0.8)]
)
def test_real_wrists_keep_their_floors(data, set_name, mae_bpm, coverage):
    entries = [entry for entry in read_movement_index(data / "worn" / "index.csv") if entry.set_name == set_name]
    worn, bare = (one.score for one in score_sets("tracker", entries, Workers()))
    assert worn.pulse_mae_bpm <= mae_bpm
    assert worn.pulse_coverage >= coverage
    assert max(worn.pressure_wrong or 0, worn.pressure_moving or 0) <= 0.03
    assert worn.pressure_still is None or worn.pressure_still >= 0.85
    assert bare.pressure_wrong <= 0.12
