"""`data export` keeps the counts, the start and the cuff readings, in each format."""

import shutil
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import pytest
import wfdb

from made_logs import command, ecg, light, likeness, lines, times, write
from sphygmo_edge import MISSING, Calibration, Signal
from sphygmo_edge.calibration.point import CuffEntry, Withdrawal
from sphygmo_edge.cuff_reading import Role
from sphygmo_edge.storage.recording import JOURNAL_NAME, journal_line
from sphygmo_train.data.records import load_record, read_whole
from sphygmo_train.data.reference_files import find_reference_file
from sphygmo_train.readers.opening import open_signals

T_S = times(20, 100)
IR, START = light(T_S, 150_235), "2026-03-01T08:00:00.250+01:00"
ENDINGS = ["", ".edf", ".bdf", ".csv"]
CUFFS = "t_s,sbp_mmhg,dbp_mmhg,role\n12.0,121.0,78.0,calibrate\n"


def export(*words):
    result = command("data", "export", *words)
    assert result.returncode == 0, result.stderr
    return result.stderr


def log(folder, ir=IR, t_s=T_S):
    return write(folder, lines("time_s,ir", "{0:.6f},{1}", t_s, ir))


@pytest.mark.parametrize("ending", ENDINGS)
def test_counts_gaps_start_and_cuff_readings_come_back(tmp_path, ending):
    kept, out = (T_S < 15) | (T_S >= 16), tmp_path / f"out{ending}"
    export(log(tmp_path, IR[kept], T_S[kept]), out, "--start", START, "--calibration", "121/78@12")
    file = open_signals(out)
    assert np.array_equal(read_whole(file).counts[Signal.PPG], np.where(kept, IR, MISSING))
    assert [(channel.rate_hz, channel.inverted) for channel in file.channels] == [(100, True)]
    assert file.start.as_datetime() == datetime.fromisoformat(START)
    assert find_reference_file(out).name == ("out.cuff.csv" if ending == ".csv" else "out.csv")
    assert find_reference_file(out).read_text() == CUFFS


def test_other_programs_read_the_same_counts(tmp_path):
    large = IR + 15_000_000
    for ending in ("", ".edf", ".csv"):
        export(log(tmp_path, large), tmp_path / f"out{ending}")
    record = wfdb.rdrecord(str(tmp_path / "out"))
    assert record.sig_name == ["PPG_INVERTED", "PLETH"]
    assert np.array_equal(record.p_signal.T, [large, -large])
    assert edfio.read_edf(tmp_path / "out.edf").signals[0].data == pytest.approx(large, abs=1e-6)
    assert np.array_equal(np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[:, 1], large)


@pytest.mark.parametrize("ending", ENDINGS)
def test_several_rates_and_an_arterial_line(tmp_path, ending):
    fast_s, slow_s = times(20, 250), times(20, 62.5)
    signals = [
        edfio.EdfSignal(ecg(fast_s), 250, label="II"),
        edfio.EdfSignal(-light(slow_s) / 1e5, 62.5, label="PLETH"),
        edfio.EdfSignal(200 - light(slow_s) / 1e3, 62.5, label="ABP", physical_dimension="mmHg"),
    ]
    edfio.Edf(signals, data_record_duration=2).write(tmp_path / "in.edf")
    export(tmp_path / "in.edf", tmp_path / f"out{ending}", "--start", START)
    file, before = open_signals(tmp_path / f"out{ending}"), load_record(tmp_path / "in.edf")
    after = read_whole(file)
    assert (after.channels, file.start.as_datetime()) == (before.channels, datetime.fromisoformat(START))
    assert min(likeness(after), likeness(after, ecg, Signal.ECG)) > 0.999
    assert after.arterial.pressure_mmhg[:1250] == pytest.approx(before.arterial.pressure_mmhg, abs=0.02)


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_odd_rate_keeps_its_length(tmp_path, ending):
    t_s = times(20, 117.03)
    export(log(tmp_path, light(t_s), t_s), tmp_path / f"out{ending}")
    assert np.array_equal(load_record(tmp_path / f"out{ending}").counts[Signal.PPG], light(t_s))


def test_edf_says_when_sixteen_bits_are_too_few(tmp_path):
    ir = np.where(T_S < 19, IR, 300)
    assert "rounded to 3 of its steps" in export(log(tmp_path, ir), tmp_path / "out.edf")
    assert edfio.read_edf(tmp_path / "out.edf").signals[0].data == pytest.approx(ir, abs=1.5)


def test_no_file_is_overwritten_and_the_readings_follow_the_signals(tmp_path):
    text = (source := log(tmp_path)).read_text()
    export(source, tmp_path / "log.edf", "--calibration", "121/78@12")
    assert (source.read_text(), (tmp_path / "log.cuff.csv").read_text()) == (text, CUFFS)
    export(tmp_path / "log.edf", tmp_path / "again")
    assert (tmp_path / "again.csv").read_text() == CUFFS
    for words, said in [
        (["log.csv"], "exists already"),
        (["again.edf", "--calibration", "130/85"], "again.csv exists already"),
        (["out.xlsx"], "must end in"),
    ]:
        result = command("data", "export", source, tmp_path / words[0], *words[1:])
        assert (result.returncode, said in result.stderr) == (2, True)
    assert not (tmp_path / "again.edf").exists()


def test_a_recording_brings_its_own_cuff_readings(tmp_path):
    recording = Path(__file__).parents[2] / "samples/recording-v2-tracker"
    export(recording, tmp_path / "out.bdf")
    counts = load_record(recording).counts[Signal.PPG]
    assert np.array_equal(load_record(tmp_path / "out.bdf").counts[Signal.PPG][: len(counts)], counts)
    assert (tmp_path / "out.csv").read_text().endswith(",calibrate\n")


def test_corrected_and_withdrawn_readings_are_left_out_and_a_check_stays_one(tmp_path):
    recording = shutil.copytree(Path(__file__).parents[2] / "samples/recording-v3", tmp_path / "recording")
    entries = [
        CuffEntry(Calibration(300, 211, 78)),
        CuffEntry(Calibration(305, 121, 78)),
        CuffEntry(Calibration(600, 150, 95)),
        Withdrawal(150, 95),
        CuffEntry(Calibration(900, 125, 82), role=Role.CHECK),
    ]
    with (recording / JOURNAL_NAME).open("a") as journal:
        journal.writelines(map(journal_line, entries))
    export(recording, tmp_path / "out.bdf")
    rows = [row.split(",") for row in (tmp_path / "out.csv").read_text().splitlines()[1:]]
    assert [(float(row[1]), row[3]) for row in rows if float(row[0]) >= 300] == [(121, "calibrate"), (125, "check")]
