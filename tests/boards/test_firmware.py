"""The hub's own files in a real MicroPython, against simulated chips and cuff, over a pseudo-terminal."""

import json
import os
import select
import shutil
import subprocess
import sys
import tty
from pathlib import Path

import numpy as np
import pytest

import sphygmo_boards
from driving import COMMAND, ENVIRONMENT
from sphygmo_edge.sensors.hub.messages import KeepAlive, StartSweep, encode

FIRMWARE = Path(sphygmo_boards.__file__).parent / "firmware"
MICROPYTHON = Path(sys.executable).with_name("micropython")


class Trace:
    def __init__(self, text):
        self.t_s, self.mmhg, self.pump, self.shut, self.failed = np.array(list(map(json.loads, text.splitlines()))).T

    def first_s(self, rows):
        assert rows.any()
        return self.t_s[rows.argmax()]

    def released_s(self):
        """When the valve opened for good, or until the cuff was slack."""
        slack_s = self.first_s((self.t_s > self.first_s(self.mmhg > 20)) & (self.mmhg < 15))
        return self.t_s[(self.shut > 0) & (self.t_s < slack_s)].max()


def start_hub(folder, descriptor, scenario, pins="pico"):
    shutil.copy(FIRMWARE / "pins" / f"{pins}.json", folder / "pins.json")
    boot = Path(__file__).parents[1] / "hub_sim" / "boot_hub.py"
    command = [MICROPYTHON, boot, json.dumps(scenario | {"descriptor": descriptor}), FIRMWARE]
    with (folder / "trace").open("w") as trace:
        return subprocess.Popen(command, cwd=folder, stdout=trace, pass_fds=[descriptor])


def with_runtime(folder, pins="pico", **scenario):
    hub_end, device = os.openpty()
    tty.setraw(device)
    words = ["run", "--port", os.ttyname(device), "--json", "--no-store", "--model", "nnoe-ppg"]
    with (folder / "readings").open("w") as out:
        runtime = subprocess.Popen([*COMMAND, *words], stdout=out, stdin=subprocess.DEVNULL, env=ENVIRONMENT)
    try:
        assert start_hub(folder, hub_end, scenario, pins).wait(200) == 0
        assert runtime.poll() is None
    finally:
        runtime.terminate()
        runtime.wait()
        os.close(hub_end)
        os.close(device)
    return Trace((folder / "trace").read_text()), list(map(json.loads, (folder / "readings").read_text().splitlines()))


def with_pushy_host(folder, command, **scenario):
    """A host that asks for the same sweep again and again, as `sphygmo run` never would."""
    hub_end, device = os.openpty()
    tty.setraw(device)
    os.set_blocking(device, False)
    hub = start_hub(folder, hub_end, scenario)
    os.write(device, b"\xa5\x5a\x01noise" + encode(KeepAlive(0)))
    heard = 0
    while hub.poll() is None:
        heard += len(os.read(device, 4096)) if select.select([device], [], [], 0.02)[0] else 1000
        if heard >= 1000:
            heard = 0
            os.write(device, encode(command) + encode(KeepAlive(0)))
    os.close(hub_end)
    os.close(device)
    assert hub.returncode == 0
    return Trace((folder / "trace").read_text())


@pytest.mark.parametrize(("pins", "max86150"), [("pico", False), ("esp32", True)])
def test_a_sweep_calibrates_the_runtime(tmp_path, pins, max86150):
    trace, readings = with_runtime(tmp_path, pins, seconds=80, max86150=max86150)
    [cuff] = [reading["cuff"] for reading in readings if reading["cuff"]]
    assert (cuff["sbp_mmhg"], cuff["dbp_mmhg"]) == pytest.approx((124, 78), abs=12), (
        "fixed ratios suit no artery exactly"
    )
    assert readings[75]["sbp_mmhg"] == pytest.approx(cuff["sbp_mmhg"], abs=4)
    assert readings[20]["pulse_bpm"] == pytest.approx(72, abs=2), "from the ECG, while the cuff stops the PPG"
    assert 168 < trace.mmhg.max() < 175


def test_lead_off_reaches_the_runtime(tmp_path):
    _, readings = with_runtime(tmp_path, seconds=20, lead_off_s=12)
    assert readings[10]["pulse_bpm"] == pytest.approx(72, abs=2)
    assert readings[16]["pulse_bpm"] is None


@pytest.mark.parametrize(
    ("fault", "within_s"),
    [
        ("silent", 0.3),
        ("stuck", 1.1),
        # The 3 s count from the last rise, and the next heartbeat can still make one.
        ("jammed", 4.1),
        ("leak", 4.1),
        ("lost_host", 5.1),
        ("exception", 0.1),
        ("hang", 0.5),
    ],
)
def test_a_fault_while_pumping_opens_the_valve(tmp_path, fault, within_s):
    trace, _ = with_runtime(tmp_path, seconds=22, fault=fault, at_mmhg=90)
    assert trace.released_s() - trace.first_s(trace.failed > 0) <= within_s
    assert not trace.pump[trace.t_s > trace.released_s()].any()
    assert trace.mmhg[-1] < 15


def test_over_pressure_opens_the_valve(tmp_path):
    trace, _ = with_runtime(tmp_path, seconds=22, fault="surge", at_mmhg=150)
    assert 280 < trace.mmhg.max() < 300
    assert trace.mmhg[-1] < 15


def test_the_time_limit_and_the_highest_pressure_hold_whatever_is_asked(tmp_path):
    trace = with_pushy_host(tmp_path, StartSweep(400, 0.1), seconds=190, fault="clog", at_mmhg=250)
    squeezed_s = trace.t_s[trace.mmhg > 15]
    assert 160 < squeezed_s.max() - squeezed_s.min() <= 180
    assert trace.mmhg.max() < 290


def test_the_rest_time_holds_whatever_is_asked(tmp_path):
    trace = with_pushy_host(tmp_path, StartSweep(100, 6), seconds=100, after_watchdog=True)
    assert trace.first_s(trace.pump > 0) >= 30, "after a reset the cuff may just have been full"
    gaps_s = np.diff(trace.t_s[trace.mmhg > 15])
    assert 30 <= gaps_s.max() < 36
