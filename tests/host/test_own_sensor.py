"""The manual's sensor file drives each command, on bytes that are packed here as its firmware would pack them."""

import binascii
import json
import re
import subprocess
from itertools import islice
from pathlib import Path

import pytest

from driving import COMMAND, ENVIRONMENT, assert_one_line, objects, patient_counts, sphygmo
from port_server import PortServer
from sphygmo_edge import Signal

MANUAL = (Path(__file__).parents[2] / "docs/boards.md").read_text()
FITS = 'no frame passes its checksum, crc16-modbus; this one fits: checksum = { kind = "crc16-ccitt-false", from = 2 }'


def sensor_file(folder, kind="crc16-ccitt-false"):
    text = re.search(r"my-board.toml <<'END'\n(.*?)END", MANUAL, re.DOTALL)[1]
    (folder / "board.toml").write_text(text.replace("crc16-ccitt-false", kind))
    return folder / "board.toml"


def sent(seconds, speed=1):
    """Pairs of a time and a frame."""
    ppg = patient_counts(seconds, 100)[1][Signal.PPG].tolist()
    bodies = (n.to_bytes(2) + b"".join(c.to_bytes(3) for c in ppg[4 * n : 4 * n + 4]) for n in range(25 * seconds))
    frames = (b"\xaa\x55" + body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2) for body in bodies)
    return [(n / 25 / speed, frame) for n, frame in enumerate(frames)]


def test_estimate_keeps_time_across_lost_frames_and_agrees_with_run(tmp_path):
    (capture := tmp_path / "capture.bin").write_bytes(b"".join(data for t_s, data in sent(70) if not 30 <= t_s < 42))
    flags = ["--sensor", sensor_file(tmp_path), "--calibration", "120/80", "--json"]
    result = sphygmo("estimate", capture, *flags)
    readings = objects(result)
    assert (readings[-1]["t_s"], readings[-1]["status"], readings[36]["sbp_mmhg"]) == (69.99, "ok", None)
    assert "lost samples: 1200" in result.stderr
    with capture.open("rb") as file:
        live = objects(sphygmo("run", "--port", "-", "--no-store", *flags, stdin=file))
    assert [r["sbp_mmhg"] for r in live if r["t_s"] > 0] == [r["sbp_mmhg"] for r in readings]


def test_estimate_explains_a_capture_that_it_cannot_read(tmp_path):
    (capture := tmp_path / "capture.bin").write_bytes(b"".join(data for _, data in sent(9)))
    assert_one_line(sphygmo("estimate", capture, "--sensor", sensor_file(tmp_path, "crc16-modbus")), 2, FITS)
    assert_one_line(sphygmo("estimate", capture, "--sensor", "hub"), 2, "sensor hub")
    assert_one_line(sphygmo("estimate", capture, "--sensor", sensor_file(tmp_path), "--rate", "50"), 2, "rates")


def test_estimate_notices_a_rate_of_frames_and_a_wrong_polarity(tmp_path):
    (capture := tmp_path / "capture.bin").write_bytes(b"".join(data for _, data in sent(20)))
    text = (path := sensor_file(tmp_path)).read_text()
    assert "upside down" not in sphygmo("estimate", capture, "--sensor", path).stderr
    path.write_text(text.replace("rate_hz = 100", "rate_hz = 25"))
    assert_one_line(sphygmo("estimate", capture, "--sensor", path), 2, "rate_hz = 100 gives 6")
    path.write_text(text.replace(", inverted = true", ""))
    assert "upside down; give --polarity inverted" in sphygmo("estimate", capture, "--sensor", path).stderr


def test_run_finds_the_baud_rate_of_a_board_on_another_computer(tmp_path):
    with PortServer("rfc2217", sent(600, speed=8), baud=57_600) as server:
        command = ["run", "--port", server.url, "--sensor", sensor_file(tmp_path), "--calibration", "120/80"]
        command = [*COMMAND, *map(str, command), "--no-store", "--json", "--trust-rate"]
        with subprocess.Popen(command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as run:
            readings = map(json.loads, islice(run.stdout, 120))
            reading = next((reading for reading in readings if reading["status"] == "ok"), None)
            run.terminate()
    assert reading["pulse_bpm"] == pytest.approx(67, abs=5)


def test_the_doctor_examines_a_board_behind_a_plain_socket(tmp_path):
    with PortServer("socket", sent(60)) as server:
        result = sphygmo("doctor", "--port", server.url, "--sensor", sensor_file(tmp_path), "--seconds", "9")
    assert result.returncode == 0, result.stdout
    assert all(words in result.stdout for words in ("speaks my-board\n", "PPG: a pulse of 6"))


def test_the_doctor_says_which_checksum_would_fit(tmp_path):
    with PortServer("rfc2217", sent(30)) as server:
        result = sphygmo("doctor", "--port", server.url, "--sensor", sensor_file(tmp_path, "crc16-modbus"))
    assert (result.returncode, result.stdout) == (1, f"BAD {server.url}: {FITS}\n")
