import tracemalloc
from datetime import datetime, timedelta

import edfio
import h5py
import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from driving import assert_one_line, objects, patient_counts, sphygmo, write_record
from sphygmo_edge import MISSING, Calibration, InputError, Signal, load_bundle
from sphygmo_edge.pipeline import Options
from sphygmo_edge.text.cuff_log import read_cuff_recording
from sphygmo_edge.text.roles import Hints
from sphygmo_host.estimating import file_readings
from sphygmo_train import load_record
from sphygmo_train.data.records import read_whole
from sphygmo_train.readers.opening import open_signals

_, COUNTS = patient_counts(20, 100, 100)
ROWS = [
    (i / 100, ecg / 5000, ppg) for i, (ecg, ppg) in enumerate(zip(COUNTS[Signal.ECG], COUNTS[Signal.PPG], strict=True))
]


def log(header="time_s,ecg,ir", line="{0:.2f},{1:.4f},{2}", time=lambda t_s: t_s):
    return "\n".join([*filter(None, [header]), *(line.format(time(t_s), *rest) for t_s, *rest in ROWS), ""])


def read(tmp_path, content, hints=None):
    (tmp_path / "log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    record = read_whole(open_signals(tmp_path / "log.csv", hints))
    return record.channels, {signal: counts.tolist() for signal, counts in record.counts.items()}


def clock(t_s):
    return (datetime(2026, 1, 1, 23, 59, 50) + timedelta(seconds=t_s)).isoformat(" ", "milliseconds")


FORMS = {
    "byte-order mark": log().encode("utf-8-sig"),
    "UTF-16": log().encode("utf-16"),
    "code page and title": ("Messung für Jürgen 2026\n\n" + log()).encode("cp1252"),
    "decimal commas": log().replace(",", ";").replace(".", ","),
    "quoted decimal commas": log(line='"{0:.2f}";"{1:.4f}";{2}').replace(".", ",").replace(";", ","),
    "tabs and capitals": log().replace(",", "\t").upper(),
    "spaces": log().replace(",", "  "),
    "CR LF and empty rows": log().replace("\n", "\r\n\r\n") + ",,\r\n",
    "milliseconds": log("Time (ms),ECG,IR", "{0:.0f},{1:.4f},{2}", lambda t_s: 1000 * t_s + 777),
    "no header": log("", "{0:.0f},{1:.4f},{2}", lambda t_s: 1000 * t_s),
    "clock over midnight": log("Time,ECG,IR", "{0},{1:.4f},{2}", clock),
    "ISO 8601": log("Time,ECG,IR", "{0},{1:.4f},{2}", lambda t_s: clock(t_s).replace(" ", "T") + "+01:00"),
    "Arduino monitor": "23:59:49.000 -> Starting\n" + log("", "{0} -> ECG:{1:.4f} IR:{2}", lambda t_s: clock(t_s)[11:]),
    "Arduino monitor, bare": log("", "{0} -> {1:.4f},{2}", lambda t_s: clock(t_s)[11:]),
    "bursts": log(time=lambda t_s: round(t_s * 100) // 4 / 25),
    "no last newline": log().rstrip(),
    "half a last line": log() + "20.00,0.1",
    "half a last number": log() + "20.00,0.1000,11",
    "a row of units": log("Time,ECG,IR\ns,mV,counts"),
    "a row of totals": log() + "Total,12.5,99999999\n",
    "one garbled timestamp": log().replace("\n12.34,", "\n1.3,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, form):
    channels, counts = read(tmp_path, log())
    assert [(c.signal, c.rate_hz, c.inverted) for c in channels] == [(Signal.PPG, 100, True), (Signal.ECG, 100, False)]
    assert read(tmp_path, FORMS[form]) == (channels, counts)


def test_what_cannot_be_worked_out_names_its_flag(tmp_path):
    bare = log("", "{1:.4f},{2}")
    with pytest.raises(InputError, match="--rate"):
        read(tmp_path, bare)
    assert read(tmp_path, bare, Hints(100)) == read(tmp_path, bare, Hints(100, ("ecg", "ir"))) == read(tmp_path, log())
    with pytest.raises(InputError, match="--columns"):
        read(tmp_path, log("", "{0:.2f},7"))


def test_a_gap_in_time_and_a_garbled_line_stay_gaps(tmp_path):
    lines = log().splitlines(keepends=True)
    lines[300] = "2.99,0.1\n"
    ppg = read(tmp_path, "".join(lines[:1001] + lines[1501:]))[1][Signal.PPG]
    assert (len(ppg), [i for i, value in enumerate(ppg) if value == MISSING]) == (2000, [299, *range(1000, 1500)])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows of numbers"),
        (log() + "9" * 20_000 + "\n", "16,384 characters"),
        (("1," * 80 + "1\n") * 50, "the limit is 64"),
        (log(time=lambda t_s: t_s / 50, line="{0:.4f},{1},{2}"), "20 to 2048 Hz"),
        (log() + log(""), "time jumps"),
        (log(line='{0:.2f},{1:.4f},"{2:,}"'), "thousands separators"),
    ],
    ids=["empty", "long line", "columns", "rate", "time runs back", "thousands"],
)
def test_limits_are_named(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 1500),
            st.integers(0, 40),
            st.binary(max_size=6)
            | st.sampled_from([b"\n", b";", b'"', b"1e999", b"-", b"1:2:3 -> ", b"!", b"nan", b"x:"]),
        ),
        max_size=8,
    ),
    rate_hz=st.sampled_from([None, 100]),
)
def test_no_damage_to_a_log_gives_anything_but_signals_or_a_named_error(tmp_path_factory, edits, rate_hz):
    content = bytearray(log().encode()[:6000])
    for at, removed, inserted in edits:
        content[at : at + removed] = inserted
    try:
        assert read(tmp_path_factory.getbasetemp(), bytes(content), Hints(rate_hz))[0]
    except InputError as error:
        assert "\n" not in str(error)


def test_ten_times_the_length_takes_no_more_memory(tmp_path):
    def peak_bytes(repeats):
        (tmp_path / "long.log").write_text("".join(f"{value}\n" for value in COUNTS[Signal.PPG][::4]) * repeats)
        tracemalloc.start()
        count = sum(len(piece.counts[Signal.PPG]) for piece in open_signals(tmp_path / "long.log", Hints(25)).pieces())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == 500 * repeats
        return peak

    assert peak_bytes(610) < 1.1 * peak_bytes(61)


@pytest.mark.parametrize(
    ("quiet_s", "noise_counts", "flags"), [(70, 10, ()), (70, 0, ()), (250, 10, ("--polarity", "inverted"))]
)
def test_a_finger_that_is_put_on_late(tmp_path, quiet_s, noise_counts, flags):
    quiet = 600 + np.random.default_rng(0).integers(-noise_counts, noise_counts + 1, quiet_s * 125)
    np.savetxt(tmp_path / "late.csv", np.r_[quiet, patient_counts(40)[1][Signal.PPG]], "%d", header="ir", comments="")
    result = sphygmo("estimate", tmp_path / "late.csv", "--rate", 125, "--json", *flags)
    assert objects(result)[-1]["status"] == "uncalibrated"
    assert "upside down" in result.stderr


def test_cuff_pressure_in_kpa(tmp_path):
    def cuff(header, scale):
        (tmp_path / "c.csv").write_text(
            f"{header}\n" + "".join(f"{10 * i};{(150 - i / 20) * scale:.6f}\n" for i in range(999))
        )
        return read_cuff_recording(tmp_path / "c.csv")[1].tolist()

    assert cuff("time_ms;Cuff (kPa)", 1 / 7.50062) == cuff("time_ms;cuff_mmhg", 1)
    with pytest.raises(InputError, match="if that is kPa"):
        cuff("time_ms;pressure", 1 / 7.50062)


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
    readings = list(file_readings(file, load_bundle(), [Calibration(0, 120, 80)], Options()))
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
    result = sphygmo("estimate", data / "logs" / name, *LOGS[name][1], "--json")
    assert np.median([r["pulse_bpm"] for r in objects(result) if r["pulse_bpm"]]) == pytest.approx(LOGS[name][0], abs=3)
    assert " Hz" in result.stderr
    assert ("upright" in result.stderr) == (name in ("bitalino_pulsesensor.txt", "heartpy_ppg_timer.csv"))


def test_real_logs_without_a_pulse_name_the_cause(data):
    assert "mains hum" in sphygmo("estimate", data / "logs/ad8232_arduino_ms.csv").stderr
    assert "too short" in sphygmo("estimate", data / "logs/max30102_25hz_4s.csv", "--rate", "25").stderr
    assert_one_line(sphygmo("estimate", data / "logs/max30102_ir.log"), 2, "--rate")


def test_awkward_records_read_as_wfdb_reads_them_or_are_refused(data):
    compared = 0
    for header in sorted((data / "awkward").rglob("*.hea")):
        try:
            record = load_record(header)
        except InputError:
            assert "layout" in header.name
            continue
        if record.arterial is not None and "p000878" not in header.name:
            source = wfdb.rdrecord(str(header.with_suffix("")), smooth_frames=False)
            np.testing.assert_array_equal(
                record.arterial.pressure_mmhg, source.e_p_signal[source.sig_name.index("ABP")]
            )
            compared += 1
    assert compared >= 10
    assert_one_line(sphygmo("bench", data / "awkward/no-usable-abp/f346s"), 2, "believable arterial")
