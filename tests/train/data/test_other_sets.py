"""VitalDB, UCI's parts and PulseDB, from the download to the index. The tests write every file themselves."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import h5py
import numpy as np
import pytest
import vitaldb

from sphygmo_edge import MISSING, Channel, InputError, Monitor, Signal, load_bundle
from sphygmo_host import cli
from sphygmo_host.wearer import SimulatedWearer
from sphygmo_train import load_record
from sphygmo_train.data.cache import cached
from sphygmo_train.data.index import read_index
from sphygmo_train.data.reference import reference_windows

RESTING_MMHG = (116.6, 63.1)


def signals(seconds, rate_hz):
    """The PPG, the arterial pressure and the ECG of the simulated wearer, in a bedside monitor's units."""
    wearer = SimulatedWearer(seconds, (Channel(Signal.PPG, rate_hz), Channel(Signal.ECG, rate_hz)))
    counts = wearer.between(0, seconds * 1000)
    arterial_mmhg = wearer.arterial_mmhg(np.arange(seconds * rate_hz) / rate_hz)
    return (121_500 - counts[Signal.PPG]) / 40, arterial_mmhg, counts[Signal.ECG] / 5000


def command(*words):
    cli.sphygmo.main(list(map(str, words)), standalone_mode=False)


def write_vital(path, packed=True):
    """As VitalDB has them: 16-bit tracks with a gain and an offset. The seconds from 70 to 75 were not recorded."""
    vital = vitaldb.VitalFile()
    vital.dtstart, vital.dtend = 4e9, 4e9 + 80
    for name, values in zip(("PLETH", "ART", "ECG_II"), signals(80, 500), strict=True):
        gain = np.ptp(values) / 1000
        steps = np.rint((values - 1) / gain).astype(np.int16).reshape(80, 500)
        seconds = [{"dt": 4e9 + t_s, "val": steps[t_s]} for t_s in range(80) if not 70 <= t_s < 75]
        track = vital.add_track(f"SNUADC/{name}", seconds, srate=500)
        track.fmt, track.gain, track.offset = 5, gain, 1.0
    vital.add_track("Solar8000/ART_SBP", [{"dt": 4e9, "val": 117.0}])
    vital.to_vital(str(path), compresslevel=1, packed=packed)
    return path


@pytest.mark.parametrize("packed", [True, False])
def test_a_vital_file_gives_its_pressures_its_pulse_and_its_gaps(tmp_path, packed):
    record = load_record(write_vital(tmp_path / "1.vital", packed))
    assert reference_windows(record.arterial)[2] == pytest.approx(RESTING_MMHG, abs=1)
    assert np.flatnonzero(record.counts[Signal.PPG] == MISSING).tolist() == list(range(35_000, 37_500))
    assert Monitor(record.channels, load_bundle()).push(record.counts)[40].pulse_bpm == pytest.approx(71, abs=2)


@pytest.mark.parametrize("content", [b"", b"not gzip at all", b"\x1f\x8b" + bytes(50)])
def test_a_damaged_vital_file_is_named(tmp_path, content, capsys):
    (tmp_path / "bad.vital").write_bytes(content)
    with pytest.raises(InputError, match=r"bad\.vital"):
        load_record(tmp_path / "bad.vital")
    assert not capsys.readouterr().out


def test_vitaldb_is_fetched_by_number_of_cases_and_a_patient_stays_in_one_split(tmp_path, monkeypatch, capsys):
    published = tmp_path / "server/vitaldb/1.0.0"
    (published / "vital_files").mkdir(parents=True)
    rows = ["caseid,subjectid,aline1", "1,70,Left radial", "2,71,", "3,70,Right radial", "4,72,Left radial"]
    (published / "clinical_data.csv").write_text("\n".join([*rows, "5,73,Left radial", "6,74,Left radial\n"]))
    content = write_vital(tmp_path / "one.vital").read_bytes()
    names = [f"vital_files/000{case}.vital" for case in range(1, 7)]
    for name in names:
        (published / name).write_bytes(content)
    sums = (f"{hashlib.sha256((published / n).read_bytes()).hexdigest()} {n}\n" for n in [*names, "clinical_data.csv"])
    (published / "SHA256SUMS.txt").write_text("".join(sums))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "server")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        fetch = ("data", "fetch", "vitaldb", "--server", f"http://127.0.0.1:{server.server_port}", "--to", tmp_path)
        command(*fetch)
        assert capsys.readouterr().out.split() == ["1", "3", "4", "5", "6"]
        with pytest.raises(InputError, match="'9' is not the number of a case"):
            command(*fetch, "9")
        command(*fetch, "--cases", 4)
        server.shutdown()
    command("data", "index", tmp_path / "vitaldb")
    entries = read_index(tmp_path / "vitaldb/index.csv")
    assert [entry.path.name for entry in entries] == ["0001.vital", "0003.vital", "0004.vital", "0005.vital"]
    assert [entry.person.rpartition("-")[2] for entry in entries] == ["70", "70", "72", "73"]
    assert {(entry.set_name, entry.split) for entry in entries} == {
        ("vitaldb", split) for split in ("train", "validation", "test")
    }


def references(file, arrays):
    """What MATLAB 7.3 makes of a cell array, or of one field of an array of structures."""
    group = file.require_group("#refs#")
    return np.array([[group.create_dataset(str(len(group)), data=array).ref for array in arrays]], h5py.ref_dtype)


def test_a_uci_part_is_indexed_as_it_is(tmp_path):
    rows = np.column_stack(signals(70, 125)) / (20, 1, 1)  # UCI's PPG lies between 0 and 4.
    with h5py.File(tmp_path / "Part_1.mat", "w") as file:
        file["Part_1"] = references(file, [rows[:1000] if n == 5 else np.add(rows, (0, n, 0)) for n in range(1, 27)]).T
    command("data", "index", tmp_path, "--set", "mimic2")
    entries = read_index(tmp_path / "index.csv")
    assert [entry.path.name for entry in entries] == [f"Part_1.mat#{n}" for n in range(1, 27) if n != 5]
    assert sorted({(entry.person, entry.split) for entry in entries}) == [
        ("mimic2-1-000", "test"),
        ("mimic2-1-001", "validation"),
        ("mimic2-1-002", "train"),
    ]

    def systolic_mmhg(entry):
        return cached(entry.path, "test", lambda: {"mmhg": reference_windows(load_record(entry.path).arterial)})["mmhg"]

    assert systolic_mmhg(entries[-1])[2, 0] - systolic_mmhg(entries[0])[2, 0] == pytest.approx(25)


def test_pulsedb_segments_go_back_to_their_times_and_each_stay_is_a_record(tmp_path):
    ppg, arterial_mmhg, ecg = (values.reshape(-1, 1, 1250) for values in signals(100, 125))
    kept = [(case, number) for case in "AB" for number in range(10) if number != 4]
    fields = {
        "CaseID": [np.array([[ord(case)]], np.uint16) for case, _ in kept],
        "T": [5000 + 10 * number + np.arange(1, 1251)[None] / 125 for _, number in kept],
        "PPG_Record": [ppg[number] for _, number in kept],
        "ECG_Record": [ecg[number] for _, number in kept],
        "ABP_Raw": [arterial_mmhg[number] for _, number in kept],
    }
    (folder := tmp_path / "PulseDB_MIMIC").mkdir()
    with h5py.File(folder / "p000160.mat", "w") as file:
        for name, arrays in fields.items():
            file[f"Subj_Wins/{name}"] = references(file, arrays)
    command("data", "index", tmp_path)
    first, second = read_index(tmp_path / "index.csv")
    assert (first.person, second.person) == ("pulsedb_mimic-p000160",) * 2
    record = load_record(second.path)
    assert record.duration_s == 100
    assert np.flatnonzero(record.counts[Signal.PPG] == MISSING).tolist() == list(range(5000, 6250))
    assert reference_windows(record.arterial)[2] == pytest.approx(RESTING_MMHG, abs=1)

    with h5py.File(folder / "p000160.mat", "a") as file:
        del file["Subj_Wins/PPG_Record"]
    with pytest.raises(InputError, match="no field PPG_Record"):
        load_record(first.path)
