"""The firmware and the runtime together: today's with each other, and each with the other's version 0.1.0."""

import json
import os
import shutil
import subprocess
import sys
import tty
from pathlib import Path

import pytest

from driving import COMMAND, ENVIRONMENT, SAMPLES
from hub_rig import FIRMWARE, SIMULATOR, SimulatedHub, Trace
from sphygmo_edge import Signal, Status
from sphygmo_edge.device.cuff_controller import CuffController, CuffState
from sphygmo_edge.pipeline import Pipeline
from sphygmo_edge.sensors.hub.cuff_status import Reason
from sphygmo_edge.sensors.hub.messages import AskHello, KeepAlive, ReleaseCuff, StartSweep, encode
from sphygmo_edge.sensors.hub.stream import HubStream

MICROPYTHON = Path(sys.executable).with_name("micropython")
RELEASE = "b054ce3"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The source of version 0.1.0."""
    folder = tmp_path_factory.mktemp("released")
    command = f"git archive --output {folder}/source.tar {RELEASE} boards edge host train quantize"
    if not shutil.which("git") or subprocess.run(command.split(), cwd=SAMPLES.parents[1]).returncode:
        pytest.skip("needs the project's git history")
    subprocess.run(["tar", "xf", "source.tar"], cwd=folder, check=True)
    return folder


class Host:
    """The wire's decoder, the pipeline and the cuff's controller, in this process."""

    def __init__(self, bundle, **scenario):
        self.hub = SimulatedHub(chips=["max30102", "mprls"], rewired={"ecg": None}, **scenario)
        self.bundle, self.stream, self.pipeline = bundle, HubStream(), None
        self.readings, self.notices, self.alarms = [], [], []
        self.controller = CuffController(900, self.hub.send, self.notices.append, lambda: self.hub.t_s)
        self.hub.run(self.step)
        self.results = [reading.cuff for reading in self.readings if reading.cuff]

    def step(self):
        for signal, counts in self.stream.feed(self.hub.receive()):
            self.pipeline = self.pipeline or Pipeline(self.stream.channels, self.bundle)
            for reading in self.pipeline.push({signal: counts}):
                self.readings.append(reading)
                self.controller.observe(reading, self.stream.cuff_status)
                self.alarms.append(self.controller.alarms)
                self.hub.send(KeepAlive(len(self.readings)))
        self.controller.tick()


def test_the_runtime_waits_out_a_reset_and_an_offset_is_not_in_the_calibration(bundle):
    exact, offset = (Host(bundle, seconds=82, offset_mmhg=offset_mmhg) for offset_mmhg in (0, 9))
    assert "hub is resting" in exact.notices[0]
    assert (len(exact.notices), any(exact.alarms), any(offset.alarms)) == (2, False, False)
    assert 30 < exact.hub.trace.first_s(exact.hub.trace.pump > 0) < 32
    [[first], [second]] = exact.results, offset.results
    assert (first.sbp_mmhg, first.dbp_mmhg) == pytest.approx((124, 78), abs=12), "fixed ratios suit no artery exactly"
    assert (second.sbp_mmhg, second.dbp_mmhg) == pytest.approx((first.sbp_mmhg, first.dbp_mmhg), abs=3)


def test_an_offset_that_the_hub_cannot_tell_from_a_squeeze_is_an_alarm(bundle):
    host = Host(bundle, seconds=20, offset_mmhg=16)
    assert Status.CUFF_SWEEP not in {reading.status for reading in host.readings}
    assert list(host.alarms[-1]) == ["cuff_offset"]


@pytest.mark.parametrize(
    ("fault", "alarms", "reason"),
    [("clog", ["cuff_stuck", "cuff_fault"], Reason.NOT_SLACK), ("leak", ["cuff_fault"], Reason.NO_RISE)],
)
def test_a_fault_reaches_the_wearer_and_latches(bundle, fault, alarms, reason):
    host = Host(bundle, seconds=66, fault=fault, at_mmhg=90)
    assert (list(host.alarms[-1]), host.stream.cuff_status.reason) == (alarms, reason)
    assert host.controller.state in (CuffState.STUCK, CuffState.HALTED)


def test_the_released_firmware_is_asked_again_after_a_reset_and_no_leak_is_blamed(bundle, released):
    host = Host(bundle, seconds=100, firmware=released / "boards/sphygmo_boards/firmware", reset_cause=3)
    assert host.stream.cuff_status is None
    assert [result.status for result in host.results] == ["ok"]
    assert not any(host.alarms)
    assert not any("leak" in notice for notice in host.notices)


def test_the_released_wire_is_still_read_and_written():
    """Version 0.1.0's firmware sent the first file on the simulated board, and its runtime encoded the second."""
    stream, counts = HubStream(), {}
    for signal, block in stream.feed((SAMPLES / "wire-v1-from-hub.bin").read_bytes()):
        counts.setdefault(signal, []).extend(block.tolist())
    described = [(channel.signal, channel.rate_hz, channel.inverted) for channel in stream.channels]
    assert described == [(Signal.PPG, 200, True), (Signal.ECG, 200, False), (Signal.CUFF, 100, False)]
    assert ([len(values) for values in counts.values()], stream.health.bad_frames) == ([600, 600, 300], 0)
    assert counts[Signal.CUFF][-1] == 52_576, "two seconds of pumping, and a pulse"
    commands = (AskHello(), KeepAlive(259), StartSweep(170, 4.0), ReleaseCuff())
    assert b"".join(map(encode, commands)) == (SAMPLES / "wire-v1-to-hub.bin").read_bytes()


@pytest.mark.parametrize(("port", "old_runtime"), [("usb", False), ("uart", True)])
def test_in_real_micropython_a_sweep_calibrates_sphygmo_run(tmp_path, request, port, old_runtime):
    """The two are real processes, joined by a pseudo-terminal. A small heap would show a leak."""
    environment = dict(ENVIRONMENT)
    if old_runtime:
        environment["PYTHONPATH"] = os.pathsep.join(map(str, request.getfixturevalue("released").iterdir()))
    hub_end, device = os.openpty()
    tty.setraw(device)
    shutil.copy(FIRMWARE / "pins" / "pico.json", tmp_path / "pins.json")
    scenario = {"seconds": 105, "port": port, "descriptor": hub_end, "chips": ["max30102", "lis3dh", "mprls"]}
    words = ["run", "--sensor", "hub", "--port", os.ttyname(device), "--json", "--no-store", "--model", "nnoe-ppg"]
    with (tmp_path / "readings").open("w") as out:
        runtime = subprocess.Popen([*COMMAND, *words], stdout=out, stdin=subprocess.DEVNULL, env=environment)
    try:
        boot = [MICROPYTHON, "-X", "heapsize=400K", SIMULATOR / "boot_hub.py", json.dumps(scenario), FIRMWARE]
        hub = subprocess.run(boot, cwd=tmp_path, pass_fds=[hub_end], stdout=subprocess.PIPE, timeout=300)
        assert (hub.returncode, runtime.poll()) == (0, None), hub.stdout[-1000:].decode()
    finally:
        runtime.terminate()
        runtime.wait()
        os.close(hub_end)
        os.close(device)
    readings = [json.loads(line) for line in (tmp_path / "readings").read_text().splitlines()]
    readings = [reading for reading in readings if reading["status"] != "stale"]
    assert ("alarms" in readings[0]) != old_runtime
    [cuff] = [reading["cuff"] for reading in readings if reading["cuff"]]
    assert (cuff["sbp_mmhg"], cuff["dbp_mmhg"]) == pytest.approx((124, 78), abs=12)
    assert readings[100]["sbp_mmhg"] == pytest.approx(cuff["sbp_mmhg"], abs=4)
    assert readings[50]["pulse_bpm"] == pytest.approx(72, abs=2), "from the ECG, while the cuff stops the PPG"
    assert 168 < Trace(list(map(json.loads, hub.stdout.splitlines()))).mmhg.max() < 175
