"""Files that are not logs: WFDB, EDF, MATLAB, workbooks, JSON, and a signal to a row."""

import json
import zipfile
from datetime import datetime, timedelta

import edfio
import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import wfdb

from driving import assert_one_line, write_record
from made_logs import command, ecg, estimate, light, likeness, lines, median_pulse, noise, pulse, read, times, write
from sphygmo_edge import MISSING, Calibration, InputError, Signal, load_bundle
from sphygmo_edge.channels import ACC_SIGNALS
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.pipeline import Options
from sphygmo_host.estimating import file_results
from sphygmo_train import load_record
from sphygmo_train.data.records import read_whole
from sphygmo_train.export.signals import export_signals
from sphygmo_train.readers import matlab, workbook
from sphygmo_train.readers.opening import open_signals

T_S = times(12, 64)
PPG, ECG = pulse(T_S).round(4), ecg(T_S).round(4)


def write_wfdb(folder, signals, units=None, fmt="16"):
    names, samples = list(signals), np.column_stack(list(signals.values()))
    wfdb.wrsamp("r", 64, units or ["NU"] * len(names), names, samples, fmt=[fmt] * len(names), write_dir=str(folder))
    return folder / "r.hea"


def write_edf(folder, signals, units=None):
    pairs = zip(signals.items(), units or [""] * len(signals), strict=True)
    edfio.Edf([edfio.EdfSignal(v, 64, label=name, physical_dimension=unit) for (name, v), unit in pairs]).write(
        folder / "r.edf"
    )
    return folder / "r.edf"


@pytest.mark.parametrize("save", [write_wfdb, write_edf])
@pytest.mark.parametrize(
    "signals",
    [
        {"BVP": PPG},
        {"chest_ecg": ECG, "wrist_ppg": PPG},
        {"Pulse": 75 + noise(len(PPG)) / 9, "Pulse Waveform": PPG},
        {"IR": noise(len(PPG)), "Red": light(T_S) * 1.0},
    ],
    ids=lambda signals: " and ".join(signals),
)
def test_a_ppg_by_another_name(tmp_path, save, signals):
    record = load_record(save(tmp_path, signals))
    assert likeness(record) > 0.999
    assert (Signal.ECG in record.counts) == ("chest_ecg" in signals)


@pytest.mark.parametrize("save", [write_wfdb, write_edf])
def test_channels_are_listed_when_none_fits_and_one_can_be_named(tmp_path, save):
    path = save(tmp_path, {"Aux 1": ECG, "Aux 2": PPG})
    with pytest.raises(InputError, match=r"\(Aux 1, Aux 2\).*--ppg"):
        open_signals(path)
    for hints in (Hints(ppg_name="aux 2", ecg_name="1"), Hints(columns=("ecg", "ppg"))):
        record = read_whole(open_signals(path, hints))
        assert min(likeness(record), likeness(record, ecg, Signal.ECG)) > 0.999


@pytest.mark.parametrize("save", [write_wfdb, write_edf])
@pytest.mark.parametrize(("unit", "per_g"), [("g", 1), ("mg", 1000), ("m/s^2", 9.80665), ("adu", 4096)])
def test_an_accelerometer_in_any_unit_and_its_export(tmp_path, save, unit, per_g):
    axes_g = {"ACC_X": np.sin(T_S) / 5, "ACC_Y": np.cos(T_S) / 5, "ACC_Z": 1 + np.sin(9 * T_S) / 9}
    signals = {"PLETH": PPG} | {name: per_g * axis for name, axis in axes_g.items()}
    record = load_record(path := save(tmp_path, signals, ["NU", unit, unit, unit]))
    for signal, axis_g in zip(ACC_SIGNALS, axes_g.values(), strict=True):
        assert record.counts[signal] == pytest.approx(1000 * axis_g, abs=0.6)
    export_signals(open_signals(path), path, tmp_path / "out", None, {})
    exported = wfdb.rdrecord(str(tmp_path / "out"))
    assert (exported.sig_name, exported.units) == (list(signals), ["NU", "g", "g", "g"])
    assert exported.p_signal[:, 3] == pytest.approx(axes_g["ACC_Z"], abs=0.001)


@pytest.mark.parametrize("fmt", ["24", "32"])
def test_a_record_at_the_full_scale_of_many_bits(tmp_path, fmt):
    readings, _ = estimate(write_wfdb(tmp_path, {"PLETH": pulse(times(25, 64))}, fmt=fmt), "--calibration", "120/80")
    assert (readings[-1]["status"], round(readings[-1]["pulse_bpm"])) == ("ok", 75)
    assert likeness(load_record(tmp_path / "r")) > 0.99999


def test_bdf(tmp_path):
    edfio.Bdf([edfio.BdfSignal(PPG, 64, label="Pleth")]).write(tmp_path / "r.bdf")
    assert likeness(load_record(tmp_path / "r.bdf")) > 0.99999


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"ppg": PPG[:, None], "Fs": 64}, {"format": "4"}),
        ({"data": PPG, "fs": 64.0, "heart_rate": 75}, {"do_compression": True}),
        ({"t": T_S, "sig": np.c_[noise(len(PPG)), PPG]}, {}),
        ({"signal": {"pleth": {"y": PPG}, "co2": noise(99)}, "param": {"samplingrate": {"co2": 8, "pleth": 64}}}, {}),
        ({"data": np.c_[ECG, PPG], "labels": ["ECG100C", "PPG100C"], "isi": 1000 / 64, "isi_units": "ms"}, {}),
    ],
    ids=["version 4", "compressed", "a time and a matrix", "structures", "BIOPAC"],
)
def test_matlab_up_to_version_7(tmp_path, variables, options):
    scipy.io.savemat(tmp_path / "r.mat", variables, **options)
    assert likeness(load_record(tmp_path / "r.mat")) > 0.999


def test_matlab_7_3_and_what_a_matlab_file_lacks(tmp_path):
    with h5py.File(tmp_path / "r.mat", "w", userblock_size=512) as file:
        file["s/ppg"], file["s/Fs"] = PPG[None], [[64.0]]
    assert likeness(load_record(tmp_path / "r.mat")) > 0.999
    for variables, words in (({"ppg": PPG}, "--rate"), ({"age": 40}, r"none of its variables \(age\)")):
        scipy.io.savemat(tmp_path / "r.mat", variables)
        with pytest.raises(InputError, match=words):
            load_record(tmp_path / "r.mat")
    with pytest.raises(InputError, match="damaged"):
        load_record(write(tmp_path, (tmp_path / "r.mat").read_bytes()[:150], "cut.mat"))


def test_a_workbook_with_a_cover_a_title_and_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", 1])
    sheet = book.create_sheet()
    for row in (["Ann, at rest"], [], [None, "Time", "PPG"]):
        sheet.append(row)
    for t_s, value in zip(T_S.tolist(), PPG.tolist(), strict=True):
        sheet.append([None, datetime(2026, 3, 1, 8) + timedelta(seconds=t_s), value])
    book.save(tmp_path / "r.xlsx")
    file = open_signals(tmp_path / "r.xlsx")
    assert likeness(read_whole(file)) > 0.999
    assert file.start.as_datetime() == datetime(2026, 3, 1, 8).astimezone()
    with pytest.raises(InputError, match="no sheet 1"):
        open_signals(tmp_path / "r.xlsx", cell=1)
    assert likeness(read(tmp_path, lines("time\tppg", "{0}\t{1}", T_S, PPG), name="text.xls")) > 0.999


def test_files_that_would_expand_past_the_limit_are_refused(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "new.mat", "w") as file:
        file.create_dataset("ppg", (2**34,), "f8", compression="gzip")
    monkeypatch.setattr(matlab, "MAX_EXPANDED_BYTES", 2**20)
    monkeypatch.setattr(workbook, "MAX_EXPANDED_BYTES", 2**20)
    scipy.io.savemat(tmp_path / "old.mat", {"s": {"ppg": np.zeros(2**18)}}, do_compression=True)
    with zipfile.ZipFile(tmp_path / "r.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2**21))
    for name in ("new.mat", "old.mat", "r.xlsx"):
        with pytest.raises(InputError, match="expand past the limit of 1 MB"):
            open_signals(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("r.txt", "\t".join(map(str, PPG)) + "\t"),
        ("r.txt", " ".join(map(str, PPG))),
        ("r.csv", ";".join(map(str, PPG)).replace(".", ",")),
        ("r.txt", f"ppg = {PPG.tolist()}"),
        (
            "r.csv",
            "\n".join(",".join(map(str, [name, *row])) for name, row in (("ecg", ECG), ("ppg", PPG), ("x", 0 * PPG))),
        ),
        ("r.json", json.dumps({"ppg": PPG.tolist(), "fs": 64}, indent=1)),
        ("r.json", json.dumps([{"t": t_s, "value": value} for t_s, value in zip(T_S, PPG, strict=True)])),
        ("r.json", json.dumps({"data": [{"ppg": {"samples": part.tolist()}} for part in np.split(PPG, 48)]})),
    ],
    ids=["tabs", "spaces", "decimal commas", "a list", "named rows", "JSON arrays", "JSON objects", "JSON packets"],
)
def test_all_the_samples_on_one_row(tmp_path, name, text):
    assert likeness(read(tmp_path, text, Hints(64), name)) > 0.999


def test_edf_and_both_uci_layouts_give_the_records_signals(tmp_path):
    source = wfdb.rdrecord(str(write_record(tmp_path, 30, names=("PLETH", "ABP", "II")))).p_signal
    labels = ("Pleth", "ABP", "ECG II")
    edfio.Edf(
        [edfio.EdfSignal(values, 125, label=label) for values, label in zip(source.T, labels, strict=True)]
    ).write(tmp_path / "r.edf")
    np.savetxt(tmp_path / "r.csv", source.T, delimiter=",")
    with h5py.File(tmp_path / "r.mat", "w", userblock_size=512) as file:
        cells = [file.create_dataset(f"#refs#/{i}", data=values).ref for i, values in enumerate((source[:300], source))]
        file.create_dataset("Part_1", data=np.array(cells)[:, None], dtype=h5py.ref_dtype)
    with pytest.raises(InputError, match="--cell"):
        open_signals(tmp_path / "r.mat")
    for name, cell in (("r.edf", None), ("r.csv", None), ("r.mat", 2)):
        record = read_whole(open_signals(tmp_path / name, cell=cell))
        assert record.arterial.pressure_mmhg == pytest.approx(source[:, 1], abs=0.01)
        assert np.corrcoef(record.counts[Signal.PPG], source[:, 0])[0, 1] > 0.9999
        assert np.corrcoef(record.counts[Signal.ECG], source[:, 2])[0, 1] > 0.9999


def test_segments_with_other_gains_a_missing_one_and_a_short_file(tmp_path):
    whole = load_record(write_record(tmp_path, 30, names=("PLETH",), name="one")).counts[Signal.PPG]
    (tmp_path / "two.hea").write_text(
        (tmp_path / "one.hea").read_text().replace("one 1", "two 1").replace("4000(", "2000(")
    )
    (tmp_path / "cut.hea").write_text((tmp_path / "one.hea").read_text().replace("one", "cut"))
    (tmp_path / "cut.dat").write_bytes((tmp_path / "one.dat").read_bytes()[:2501])
    (tmp_path / "all.hea").write_text("all/5 1 125 16000\none 3750\nabsent 1000\ntwo 3750\ncut 3750\none 3750\n")
    file = open_signals(tmp_path / "all.hea")
    parts = np.split(read_whole(file).counts[Signal.PPG], [3750, 4750, 8500, 9750, 12250])
    assert [(part == MISSING).mean() for part in parts] == [0, 1, 0, 0, 1, 0]
    assert np.array_equal(parts[5], whole)
    assert np.ptp(parts[2]) == 2 * np.ptp(whole)
    assert len(file.notes) == 2
    readings = [one.reading for one in file_results(file, load_bundle(), [Calibration(0, 120, 80)], Options())]
    assert readings[29].sbp_mmhg and not any(reading.sbp_mmhg for reading in readings[30:38])


def test_a_repeated_name_and_a_path_with_its_ending(tmp_path):
    path = write_record(tmp_path, 10, names=("PLETH", "II"))
    first = load_record(path).counts[Signal.PPG]
    path.with_suffix(".hea").write_text(path.with_suffix(".hea").read_text().replace(" II", " PLETH"))
    assert np.array_equal(load_record(path.with_suffix(".dat")).counts[Signal.PPG], first)


LOGS = {
    "max86150_ecg_ppg.csv": (69, []),
    "ad8232_max30102_serial.csv": (96, ["--rate", "100"]),
    "ad8232_max30102_multirate.csv": (78, []),
    "max30102_ir.log": (64, ["--rate", "25"]),
    "max30102_red.log": (64, ["--rate", "25"]),
    "bitalino_ecg.txt": (78, []),
    "bitalino_pulsesensor.txt": (103, []),
    "heartpy_ppg_timer.csv": (62, []),
}


@pytest.mark.parametrize("name", LOGS)
def test_real_logs_give_their_pulse(data, name):
    readings, said = estimate(data / "logs" / name, *LOGS[name][1])
    assert median_pulse(readings) == pytest.approx(LOGS[name][0], abs=3)
    assert ("ECG is" in said) == ("ecg" in name or "ad8232" in name)
    assert ("upright" in said) == (name in ("bitalino_pulsesensor.txt", "heartpy_ppg_timer.csv"))


def test_real_logs_without_a_pulse_name_the_cause(data):
    assert "mains hum" in command("estimate", data / "logs/ad8232_arduino_ms.csv").stderr
    assert "too short" in command("estimate", data / "logs/max30102_25hz_4s.csv", "--rate", "25").stderr
    assert_one_line(command("estimate", data / "logs/max30102_ir.log"), 2, "--rate")


def test_awkward_records_read_as_wfdb_reads_them_or_are_refused(data):
    compared = 0
    for header in sorted((data / "awkward").rglob("*.hea")):
        try:
            record = load_record(header)
        except InputError as error:
            assert "layout" in header.name or "none of its channels" in str(error)
            continue
        if record.arterial is not None and "p000878" not in header.name:
            source = wfdb.rdrecord(str(header.with_suffix("")), smooth_frames=False)
            np.testing.assert_array_equal(
                record.arterial.pressure_mmhg, source.e_p_signal[source.sig_name.index("ABP")]
            )
            compared += 1
    assert compared >= 10
    assert_one_line(command("bench", data / "awkward/no-usable-abp/f346s"), 2, "believable pressure")
