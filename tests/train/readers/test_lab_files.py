"""XDF, BIOPAC and NumPy files, written here byte by byte from their formats' descriptions."""

import gzip
import json
import struct
import subprocess
import sys

import numpy as np
import pytest

from made_logs import ecg, light, likeness, lines, noise, pulse, read, times, write
from sphygmo_edge import MISSING, InputError, Signal
from sphygmo_edge.logs.roles import Hints
from sphygmo_train.data.records import read_whole
from sphygmo_train.readers.opening import open_signals

T_S = times(20, 64)


def xdf():
    """A marker, a PPG of two colours that loses 2 s, and an ECG that begins later, on a clock that is 500 s behind."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, kind, rate_hz, labels, t_s, columns, behind_s=0):
        channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
        header = (
            f"<info><name>Band</name><type>{kind}</type><channel_count>{len(columns)}</channel_count><nominal_srate>"
            f"{rate_hz}</nominal_srate><channel_format>float32</channel_format><desc><channels>{channels}</channels>"
            "</desc></info>"
        )
        rows = zip(1000 + t_s - behind_s, *columns, strict=True)
        samples = b"".join(struct.pack(f"<Bd{len(columns)}f", 8, *row) for row in rows)
        offsets = (chunk(4, struct.pack("<Idd", number, 1000 + t - behind_s, behind_s)) for t in range(0, 20, 5))
        data = chunk(3, struct.pack("<IBI", number, 4, len(t_s)) + samples)
        return chunk(2, struct.pack("<I", number) + header.encode()) + data + b"".join(offsets)

    kept_s, later_s = T_S[(T_S < 12) | (T_S >= 14)], 1 + times(19, 250)
    return (
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version><datetime>2026-03-01T08:00:00+0100</datetime></info>")
        + stream(1, "Markers", 0, [], np.array([3.0]), [[1]])
        + stream(2, "PPG", 64, ["Ambient", "IR"], kept_s, [noise(len(kept_s)), light(kept_s)])
        + stream(3, "ECG", 250, [], later_s, [ecg(later_s)], behind_s=500)
    )


@pytest.mark.parametrize(("name", "pack"), [("r.xdf", bytes), ("r.xdfz", gzip.compress)])
def test_xdf(tmp_path, name, pack):
    file = open_signals(write(tmp_path, pack(xdf()), name))
    record = read_whole(file)
    assert [channel.rate_hz for channel in record.channels] == [64, 250]
    assert min(likeness(record), likeness(record, ecg, Signal.ECG)) > 0.999
    assert np.count_nonzero(record.counts[Signal.PPG][:1280] == MISSING) == 128
    assert file.start.as_datetime().isoformat() == "2026-03-01T08:00:00+01:00"


def acq(channels, rate_hz):
    """Revision 42, with 16-bit samples. Each channel is a name, a divider of the rate, and its counts."""
    content = struct.pack("<hiihhhd", 0, 42, 2976, len(channels), 0, 0, 1000 / rate_hz).ljust(2976, b"\0")
    for name, divider, counts in channels:
        header = struct.pack("<ih40s", 256, 1, name.encode()).ljust(68, b"\0")
        header += struct.pack("<20sidd", b"Volts", len(counts), 1 / 3200, 0)
        content += header.ljust(250, b"\0") + struct.pack("<h", divider).ljust(6, b"\0")
    content += struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * len(channels)
    ticks = range(len(channels[0][2]))
    samples = [counts[tick // divider] for tick in ticks for _, divider, counts in channels if tick % divider == 0]
    return content + np.array(samples).astype("<i2").tobytes() + bytes(8) + b"\x44\x33\x22\x11" + bytes(6)


def test_biopac(tmp_path):
    channels = [("ECG - ERS100C", 1, 3000 * ecg(times(20, 256))), ("PPG100C", 4, 3000 * pulse(T_S))]
    record = read(tmp_path, acq(channels, 256), name="r.acq")
    assert [channel.rate_hz for channel in record.channels] == [64, 256]
    assert min(likeness(record), likeness(record, ecg, Signal.ECG)) > 0.999


@pytest.mark.parametrize("name", ["r.xdf", "r.acq", "r.npy", "r.npz"])
def test_a_damaged_file_is_named(tmp_path, name, capfd):
    with pytest.raises(InputError, match="is damaged, or is not"):
        read(tmp_path, np.random.default_rng(0).bytes(5000), name=name)
    assert capfd.readouterr().err == ""


def test_numpy(tmp_path):
    np.save(tmp_path / "plain.npy", light(T_S))
    np.save(tmp_path / "matrix.npy", np.column_stack([T_S, noise(1280), pulse(T_S)]))
    np.save(tmp_path / "fields.npy", np.rec.fromarrays([T_S, pulse(T_S)], names="time_s,ppg"))
    np.savez_compressed(tmp_path / "named.npz", ppg=pulse(T_S), fs=64)
    for name, hints in [("plain.npy", Hints(64)), ("matrix.npy", None), ("fields.npy", None), ("named.npz", None)]:
        assert likeness(read_whole(open_signals(tmp_path / name, hints))) > 0.999
    np.save(tmp_path / "pickled.npy", np.array([{"ppg": 1}]))
    with pytest.raises(InputError, match="Python objects"):
        open_signals(tmp_path / "pickled.npy")


def test_json_packets_of_rows(tmp_path):
    rows = np.column_stack([light(T_S), noise(1280)]).reshape(-1, 8, 2).tolist()
    packets = [{"ns": 5 * 10**17 + 125_000_000 * i, "ppg": some} for i, some in enumerate(rows)]
    assert np.array_equal(read(tmp_path, json.dumps(packets), name="r.json").counts[Signal.PPG], light(T_S))


def test_a_log_needs_only_the_base_install(tmp_path):
    extras = "edfio h5py matplotlib scipy tqdm wfdb openpyxl xlrd vitaldb pandas pyxdf bioread"
    program = f"import sys; sys.modules |= dict.fromkeys({extras.split()}); from sphygmo_host.cli import main; main()"

    def run(*words):
        return subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True, cwd=tmp_path)

    write(tmp_path, gzip.compress(lines("time_s,ir", "{0:.4f},{1}", T_S, light(T_S)).encode()), "log.csv.gz")
    assert "median pulse 75" in run("estimate", "log.csv.gz", "--calibration", "120/80").stderr
    for name, extra in (("r.xdf", "lab"), ("r.edf", "host")):
        assert f'pip install ".[{extra}]"' in run("estimate", write(tmp_path, xdf(), name)).stderr
