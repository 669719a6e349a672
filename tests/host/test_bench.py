import json
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest

from driving import assert_one_line, sphygmo, write_record
from patient import SimulatedPatient
from sphygmo_edge import Reading, Signal, Status
from sphygmo_edge.errors import Refusal
from sphygmo_edge.hardware import load_sensor
from sphygmo_host.bench.encoders import make_encoder
from sphygmo_host.bench.faults import Fault, Kind, judge_fault, losses_last, schedule_faults
from sphygmo_host.bench.playback import Playback
from sphygmo_host.bench.player import Player
from sphygmo_host.bench.wires import PseudoTerminal
from sphygmo_train import load_record
from sphygmo_train.readers.opening import open_signals
from terminals import null_modem, terminal


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return write_record(tmp_path_factory.mktemp("record"), 400)


@pytest.mark.parametrize("sensor", [["hub"], ["healthypi4"], ["text"]])
def test_the_runtime_comes_back_from_every_fault(record, sensor, tmp_path):
    result = sphygmo("bench", record, "--sensor", *sensor, "--faults", "all", "--junit", tmp_path / "j.xml")
    assert result.returncode == 0, result.stdout + result.stderr
    assert {case.get("name") for case in ElementTree.parse(tmp_path / "j.xml").iter("testcase")} >= set(Kind)


@pytest.mark.parametrize("sensor", [["max86150"], ["healthypi5"], ["healthypi5", "--firmware", "batching"]])
def test_it_speaks_the_other_sensors_too(sensor, tmp_path):
    result = sphygmo(
        "bench", write_record(tmp_path, 70), "--sensor", *sensor, "--min-coverage", "0.99", "--report", tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert json.loads((tmp_path / "sim.jsonl").read_text().splitlines()[30])["pulse_bpm"] == pytest.approx(67, abs=2)


def test_limits_set_the_exit_code_over_many_records(tmp_path):
    records = [write_record(tmp_path, 100, name=name) for name in "ab"]
    assert_one_line(
        sphygmo("bench", *records, "--max-mae", "0.001", "--junit", tmp_path / "j.xml"), 1, "2 of 8 checks", "MAE"
    )
    assert len(list(ElementTree.parse(tmp_path / "j.xml").iter("failure"))) == 2


def test_faults_are_seeded_and_a_runtime_that_hides_one_fails():
    assert (
        schedule_faults(list(Kind), 400, 1)
        == schedule_faults(list(Kind), 400, 1)
        != schedule_faults(list(Kind), 400, 2)
    )
    blind = [Reading(t_s=t_s, sbp_mmhg=120, status=Status.OK) for t_s in range(99)]
    assert "not marked stale" in judge_fault(Fault(Kind.STALL, 60), blind).failure
    assert "still gave a pressure" in judge_fault(Fault(Kind.HUM, 60), blind).failure
    assert "no pressure within" in judge_fault(Fault(Kind.RESET, 60), blind[:60] + blind[73:]).failure


def test_a_separately_started_runtime_gives_the_same_readings_over_two_ports(tmp_path):
    record = write_record(tmp_path, 80)
    assert sphygmo("bench", record, "--cuff-sd", "0,0", "--report", tmp_path / "own").returncode == 0
    with (
        closing(PseudoTerminal()) as wire,
        terminal("run", "--port", wire.device, "--calibration", "150/99", "--cuff-sd", "0,0") as board,
    ):
        board.wait_for("Sphygmo")
        with null_modem(wire.fileno()) as port, null_modem(board.ours) as console:
            result = sphygmo("bench", record, "--port", port, "--console", console, "--report", tmp_path / "board")
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "board/sim.jsonl").read_text() == (tmp_path / "own/sim.jsonl").read_text()


def test_without_a_sample_counter_the_faults_that_lose_time_come_last():
    faults = schedule_faults(list(Kind), 480, seed=0)
    ordered = losses_last(faults)
    assert [fault.start_s for fault in ordered] == [fault.start_s for fault in faults]
    assert {fault.kind for fault in ordered[-3:]} == {Kind.LOST_BYTES, Kind.FLIPPED_BYTES, Kind.GARBAGE}
    assert {fault.kind for fault in ordered[-6:-3]} == {Kind.STALL, Kind.UNPLUG, Kind.RESET}


def test_a_runtime_that_confirms_nothing_ends_the_bench(monkeypatch):
    monkeypatch.setattr("sphygmo_host.bench.player.ANSWER_S", 0.1)
    patient = SimulatedPatient(5)
    with closing(PseudoTerminal()) as wire:
        player = Player(wire, patient, make_encoder(load_sensor("hub"), patient.channels), speed=0)
        player.go.set()
        with pytest.raises(Refusal, match="did not confirm second 1"):
            player.play()


def test_a_streamed_record_is_the_whole_one_and_never_holds_much_of_it(data):
    whole = load_record(data / "mimic4/83404654_0013")
    playback = Playback(open_signals(data / "mimic4/83404654_0013"), whole.duration_s)
    for start_ms in range(0, whole.duration_s * 1000, 7000):
        played, expected = (source.between(start_ms, start_ms + 7000) for source in (playback, whole))
        assert all(np.array_equal(played[signal], counts) for signal, counts in expected.items())
        assert len(played[Signal.PPG].base) < len(whole.counts[Signal.PPG]) / 3


def test_the_report_scores_both_cuffs_grades_the_baseline_and_earns_no_grade_from_one_record(tmp_path):
    result = sphygmo("bench", write_record(tmp_path, 70), "--report", tmp_path)
    assert result.returncode == 0, result.stderr
    ideal, real = (json.loads((tmp_path / name).read_text()) for name in ("scores.json", "scores-real-cuff.json"))
    assert (ideal["cuff_sd_mmhg"], real["cuff_sd_mmhg"]) == ([0, 0], [6, 5])
    assert real["score"]["half_width_mmhg"][0] > ideal["score"]["half_width_mmhg"][0] + 2
    page = (tmp_path / "report.html").read_text()
    assert page.index("errs by an SD of 6 / 5") < page.index("by an ideal cuff")
    headline = "errs by {:.1f} / {:.1f} mmHg with a real cuff".format(*real["score"]["model"]["mae_mmhg"])
    assert headline in page and headline in result.stdout
    for words in ("Skill is 1 - MAE", "No grade is earned", "BHS (too few people)", "calibration held</th></tr>"):
        assert words in page
