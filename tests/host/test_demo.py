"""The first thing that a new user sees."""

import subprocess
import sys
from itertools import groupby, pairwise

import pytest

from driving import objects, sphygmo
from sphygmo_host.wearer import CYCLE_S, WALK_S


@pytest.fixture(scope="module")
def readings():
    """The whole demo, run as if nothing but the base install were there."""
    heavy = ["scipy", "tensorflow", "wfdb", "matplotlib", "pandas", "sklearn", "h5py", "bleak", "tornado"]
    code = f"import sys; sys.modules.update(dict.fromkeys({heavy})); from sphygmo_host.cli import main; main()"
    command = [sys.executable, "-c", code, "demo", "--speed", "0", "--json"]
    return objects(subprocess.run(command, capture_output=True, text=True))


def test_it_is_labelled_and_shows_two_sweeps_and_a_walk(readings):
    assert len(readings) == CYCLE_S
    assert all(reading["simulated"] for reading in readings)
    shown = [reading["status"] for reading in readings if reading["status"] in ("cuff_sweep", "ok", "movement")]
    assert [status for status, _ in groupby(shown)] == ["cuff_sweep", "ok", "cuff_sweep", "ok", "movement", "ok"]


def test_its_cuff_is_within_5_mmhg_and_the_truth_lies_in_the_interval(readings):
    sweeps = [reading for reading in readings if reading["cuff"]]
    answers = [reading for reading in readings if reading["status"] == "ok"]
    assert len(sweeps) == 2
    assert len(answers) > CYCLE_S / 2
    for side in ("sbp", "dbp"):
        assert all(abs(sweep["cuff"][f"{side}_mmhg"] - sweep[f"true_{side}_mmhg"]) <= 5 for sweep in sweeps)
        assert all(r[f"{side}_low_mmhg"] <= r[f"true_{side}_mmhg"] <= r[f"{side}_high_mmhg"] for r in answers)


def test_the_estimate_follows_the_rise_and_the_category_is_steady(readings):
    assert readings[170]["true_sbp_mmhg"] - readings[62]["true_sbp_mmhg"] > 15
    assert readings[170]["sbp_mmhg"] - readings[62]["sbp_mmhg"] > 5
    categories = [reading["category"] for reading in readings if reading["status"] == "ok"]
    assert sum(earlier != later for earlier, later in pairwise(categories)) <= 4


def test_in_the_walk_the_pulse_goes_on_and_the_pressure_pauses(readings):
    walking = readings[WALK_S[0] + 3 : WALK_S[1]]
    assert all(reading["sbp_mmhg"] is None and 70 < reading["pulse_bpm"] < 90 for reading in walking)


def test_piped_output_is_plain_lines():
    lines = sphygmo("demo", "--seconds", "20", "--speed", "0").stdout.splitlines()
    assert len(lines) == 20
    assert all(line.isascii() and line.isprintable() and "simulated" in line for line in lines)
