"""The manual's sensor file drives each command, on bytes that are packed here as its firmware would pack them."""

import binascii
import json
import re
import subprocess
from itertools import islice
from pathlib import Path

import pytest

from driving import COMMAND, ENVIRONMENT, patient_counts, sphygmo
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
