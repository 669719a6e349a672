import csv
import json
import os
import resource
import signal
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import wfdb
from fhir.resources.R4B.observation import Observation

from driving import COMMAND, ENVIRONMENT, SAMPLES, assert_one_line, objects, sphygmo, write_record
from patient import SimulatedPatient, arterial_mmhg
from sphygmo_edge import Reading, Signal, Status
from sphygmo_edge.console.line_formats import make_format, plain_line
from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.bench.player import Player, playing
from sphygmo_host.bench.sources import CuffedSource
from sphygmo_host.bench.wires import PseudoTerminal
from sphygmo_train import load_record
from terminals import terminal


def run_patient(source, *words, **options):
    with closing(PseudoTerminal()) as wire, playing(Player(wire, source, HubEncoder(source.channels), 0)):
        return sphygmo("run", "--port", wire.device, "--json", "--no-store", *words, **options)


def test_a_recording_gives_the_same_readings_and_exports_to_wfdb(tmp_path):
    source = CuffedSource(SimulatedPatient(80), arterial_mmhg)
    live = run_patient(source, "--record", tmp_path / "r", "--cuff-method", "cuff-ffnn")
    assert objects(live)[-1]["status"] == "ok"
    assert (
        live.stdout
        == (tmp_path / "r/readings.jsonl").read_text()
        == sphygmo("estimate", tmp_path / "r", "--json").stdout
    )

    assert sphygmo("data", "export", tmp_path / "r", tmp_path / "out").returncode == 0
    exported, recorded = wfdb.rdrecord(str(tmp_path / "out"), smooth_frames=False), load_record(tmp_path / "r")
    assert (exported.sig_name, [len(values) for values in exported.e_p_signal]) == (
        ["PPG_INVERTED", "ECG", "CUFF", "PLETH"],
        [8000, 20_000, 8000, 8000],
    )
    assert np.array_equal(exported.e_p_signal[0], recorded.counts[Signal.PPG])
    assert np.array_equal(exported.e_p_signal[3], -recorded.counts[Signal.PPG])
    [swept] = (one for one in objects(live) if one["cuff"])
    row = f"{swept['t_s']},{swept['cuff']['sbp_mmhg']},{swept['cuff']['dbp_mmhg']},calibrate"
    assert (tmp_path / "out.csv").read_text().splitlines()[1:] == [row]
    assert exported.e_p_signal[2].max() == pytest.approx(170, abs=2)


def test_a_kill_loses_at_most_2_s_and_keeps_what_was_typed_and_flashed(tmp_path):
    patient = SimulatedPatient(9999)
    with (
        closing(PseudoTerminal()) as wire,
        terminal("run", "--port", wire.device, "--state", str(tmp_path), "--record", str(tmp_path / "r")) as board,
        playing(player := Player(wire, patient, HubEncoder(patient.channels), speed=10)),
    ):
        board.wait_for("not calibrated: type")
        board.type("133/88\r")
        board.wait_for(" ago")
        assert sphygmo("flash", "nnoe-ppg", "--to", tmp_path / "models").returncode == 0
        board.wait_for("Pressure waveform")
        board.process.kill()
        confirmed_s = player.read_s
    with (tmp_path / "r/journal.jsonl").open("a") as journal:
        journal.write('{"samples": {"ppg": "AAA')
    again = objects(sphygmo("estimate", tmp_path / "r", "--json"))
    saved = list(map(json.loads, (tmp_path / "r/readings.jsonl").read_text().splitlines()))
    assert len(saved) >= confirmed_s - 2
    assert again[: len(saved)] == saved
    assert (saved[0]["model"], saved[-1]["model"]) == ("tracker", "nnoe-ppg")


def test_a_full_disk_is_reported_and_readings_go_on(tmp_path):
    def fill_up():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    result = run_patient(SimulatedPatient(200), "--record", tmp_path, "--calibration", "120/80", preexec_fn=fill_up)
    assert objects(result)[199]["status"] == "ok"
    assert "recording has stopped" in result.stderr
    assert 10 < len(objects(sphygmo("estimate", tmp_path, "--json"))) < 100


@pytest.mark.parametrize("sample", ["recording-v1", "recording-v1-tracker"])
def test_a_version_1_recording_still_gives_its_readings(sample):
    saved = list(map(json.loads, (SAMPLES / sample / "readings.jsonl").read_text().splitlines()))
    again = objects(sphygmo("estimate", SAMPLES / sample, "--json"))
    assert [{name: reading[name] for name in old} for reading, old in zip(again, saved, strict=True)] == saved
    assert saved[-1]["status"] == "ok"


def test_fhir_csv_and_the_plot(tmp_path):
    words = ("estimate", write_record(tmp_path, 30), "--calibration", "120/80")
    readings = [reading for reading in objects(sphygmo(*words, "--json")) if reading["sbp_mmhg"]]
    fhir = sphygmo(*words, "--format", "fhir", "--start", "2026-03-01T09:30Z", "--subject", "Patient/1").stdout
    observations = list(map(Observation.model_validate_json, fhir.splitlines()))
    assert len(observations) == len(readings) > 10
    last = observations[-1]
    assert (last.code.coding[0].code, last.subject.reference, last.effectiveDateTime.second) == (
        "85354-9",
        "Patient/1",
        29,
    )
    assert [(c.code.coding[0].code, float(c.valueQuantity.value), c.valueQuantity.code) for c in last.component] == [
        ("8480-6", readings[-1]["sbp_mmhg"], "mm[Hg]"),
        ("8462-4", readings[-1]["dbp_mmhg"], "mm[Hg]"),
    ]
    rows = list(csv.DictReader(sphygmo(*words, "--format", "csv", "--plot", cwd=tmp_path).stdout.splitlines()))
    assert (len(rows), float(rows[-1]["sbp_mmhg"])) == (30, readings[-1]["sbp_mmhg"])
    assert (tmp_path / "sim.png").read_bytes().startswith(b"\x89PNG")


def test_csv_never_starts_a_cell_with_a_formula():
    text = make_format("csv")(Reading(t_s=1, status=Status.OK, model='=HYPERLINK("x",1)'), None)
    assert next(csv.DictReader(text.splitlines()))["model"] == '\'=HYPERLINK("x",1)'


def test_a_reader_that_leaves_ends_the_command_quietly(tmp_path):
    for words in (["demo", "--speed", "0", "--seconds", "9999"], ["estimate", write_record(tmp_path, 900), "--json"]):
        with subprocess.Popen(
            [*COMMAND, *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=ENVIRONMENT
        ) as command:
            command.stdout.readline()
            command.stdout.close()
            assert b"Error" not in command.stderr.read()


def test_readings_that_cannot_be_written_end_the_run_with_the_reason():
    patient = SimulatedPatient(5)
    with (
        closing(PseudoTerminal()) as wire,
        playing(Player(wire, patient, HubEncoder(patient.channels), 0)),
        Path("/dev/full").open("w") as full,
    ):
        words = [*COMMAND, "run", "--port", wire.device, "--json", "--no-store"]
        result = subprocess.run(words, stdin=subprocess.DEVNULL, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "No space left on device" in result.stderr


@pytest.mark.parametrize("descriptor", [0, 1])
def test_a_closed_standard_stream_is_refused(descriptor):
    result = sphygmo("run", "--port", "-", "--no-store", preexec_fn=lambda: os.close(descriptor), timeout=60)
    assert_one_line(result, 2, "is closed")


def test_the_doubt_travels_with_the_number():
    bounds = {"sbp_low_mmhg": 119, "sbp_high_mmhg": 235, "dbp_low_mmhg": 70, "dbp_high_mmhg": 99}
    reading = Reading(
        t_s=9, status=Status.OK, sbp_mmhg=177, dbp_mmhg=85, wants_cuff=True, time="2026-03-01T09:30:00Z", **bounds
    )
    observation = Observation.model_validate_json(make_format("fhir", subject="Patient/1")(reading, None))
    systolic = observation.component[0]
    confidence, interval = systolic.valueQuantity.extension[0].extension
    assert (confidence.valueDecimal, interval.valueRange.low.value, interval.valueRange.high.value) == (90, 119, 235)
    assert "asks for a cuff reading" in systolic.interpretation[0].text
    assert "90 % interval: 119-235 / 70-99 mmHg" in [note.text for note in observation.note]
    assert "119-235" in plain_line(reading) and "take a cuff reading" in plain_line(reading)
