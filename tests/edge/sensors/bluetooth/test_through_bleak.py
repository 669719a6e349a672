"""The whole path, through the real bleak, against a stand-in for BlueZ on a private D-Bus."""

import json
import select
import struct
import subprocess
import time
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from itertools import islice

import numpy as np
import pytest

from driving import COMMAND, ENVIRONMENT, assert_one_line, sphygmo, write_record
from patient import SimulatedPatient
from sphygmo_edge import MISSING, Calibration, Channel, Monitor, Signal, load_bundle
from sphygmo_edge.channels import ACC_SIGNALS
from sphygmo_edge.device.bluetooth_cuff import listen_to_cuff
from sphygmo_edge.device.hooks import EnteredReading, Hooks
from sphygmo_edge.hardware import load_sensor
from sphygmo_edge.history.reader import Span, open_history
from sphygmo_edge.sensors.bluetooth import blood_pressure, describe_nearby, open_polar, radio
from sphygmo_edge.sensors.bluetooth.polar_frames import DATA_UUID, Outcome, decode_frame
from sphygmo_host.bench.bluez import BluezError, Peripheral, stand_in_bluez
from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.bench.player import Player, playing
from sphygmo_host.bench.polar import ACC_FACTOR, PolarEncoder, StandInBand
from sphygmo_host.bench.sources import as_sensed
from sphygmo_host.bench.wires import PseudoTerminal
from sphygmo_train import load_record


class Cuff(Peripheral):
    """Sends all that it has stored as soon as it is subscribed to, and then switches itself off."""

    def __init__(self, stored, paired=True, address="00:5F:BF:00:00:01"):
        characteristics = {blood_pressure.MEASUREMENT_UUID: ["indicate"]}
        super().__init__(address, "BP \x1b[2Jmonitor", blood_pressure.SERVICE_UUID, characteristics, paired=paired)
        self.stored = stored

    def on_subscribe(self, bluez, uuid):
        if not self.paired:
            raise BluezError("NotPermitted", "Not paired")
        self.advertising = False
        for value in self.stored:
            bluez.call(bluez.notify, self, uuid, value)
        bluez.loop.call_later(0.3, bluez.disconnect, self)


def stored_reading(sbp_mmhg, minutes_ago):
    taken = datetime.now() - timedelta(minutes=minutes_ago)
    return struct.pack("<BHHHHBBBBB", 2, sbp_mmhg, 84, 0, *taken.timetuple()[:6])


@pytest.fixture
def air(monkeypatch):
    monkeypatch.setattr(radio, "_RETRY_AFTER_PROBLEM_S", 0.1)

    @contextmanager
    def start(*peripherals, **options):
        with stand_in_bluez(peripherals, **options) as bluez:
            for name, value in bluez.environment.items():
                monkeypatch.setenv(name, value)
            yield bluez

    return start


def poll_until(band, done, blocks=None):
    deadline_s = time.monotonic() + 60
    while not done():
        assert time.monotonic() < deadline_s, band.stream.problem
        select.select(band.descriptors(), [], [], 0.02)
        polled = list(band.poll())
        if blocks is not None:
            blocks += polled


def test_a_real_record_with_lost_frames_and_a_drop_out_reads_as_the_same_samples_do(data, air, monkeypatch):
    # The record plays faster than real time, so our clock says nothing about the band's.
    monkeypatch.setattr("sphygmo_edge.sensors.bluetooth.polar_timeline._LATE_S", 100)
    record, sensor = load_record(data / "bidmc/bidmc09"), load_sensor("polar-verity")
    encoder = PolarEncoder(sensor.signals, record.channels)
    source = as_sensed(record, encoder.channels)
    sent = {ms: encoder.frames(ms, source.between(ms, ms + 200)) for ms in range(0, 150_000, 200)}
    lost = {5000, 40_000, *range(80_000, 95_000, 200)}
    ours, other, blocks = StandInBand(), StandInBand(address="A0:9E:1A:00:00:02"), []
    with air(other, ours) as bluez, closing(open_polar(sensor, ours.address.lower())) as band:
        for first_ms, end_ms in ((0, 80_000), (95_000, 150_000)):
            poll_until(band, lambda: ours.streaming == ours.measurements, blocks)
            for frame in (frame for ms in range(first_ms, end_ms, 200) if ms not in lost for frame in sent[ms]):
                bluez.call(bluez.notify, ours, DATA_UUID, frame)
            poll_until(band, lambda end_ms=end_ms: band.stream.given.get(Signal.ACC_Z) == end_ms * 52 // 1000, blocks)
            assert not other.connected
            ours.advertising = False
            bluez.call(bluez.disconnect, ours)
            poll_until(band, lambda: "dropped out" in band.stream.problem, blocks)
            ours.advertising = True

    def in_a_file(which, column):
        pieces = [(ms, decode_frame(frames[which], ACC_FACTOR).samples[:, column]) for ms, frames in sent.items()]
        return np.concatenate([np.full_like(piece, MISSING) if ms in lost else piece for ms, piece in pieces])

    channels = (Channel(Signal.PPG, 55, inverted=True), *(Channel(axis, 52) for axis in ACC_SIGNALS))
    assert band.stream.channels == channels
    live, filed = (Monitor(channels, load_bundle(), [Calibration(35, 120, 60)]) for _ in range(2))
    readings = [reading for signal, counts in blocks for reading in live.push({signal: counts})]
    samples = {Signal.PPG: in_a_file(0, 1)} | {axis: in_a_file(1, i) for i, axis in enumerate(ACC_SIGNALS)}
    assert readings == filed.push(samples)
    assert [readings[t_s].status for t_s in (70, 90, 149)] == ["ok", "no_signal", "ok"]


def test_the_wearer_is_told_of_a_phone_and_of_the_charger_and_the_band_then_starts_by_itself(air, monkeypatch):
    monkeypatch.setattr(radio, "_SCAN_S", 0.5)
    strap = StandInBand(has_ppg=False)
    strap.advertising = False
    with air(strap), closing(open_polar(load_sensor("polar-h10"), strap.address)) as band:
        poll_until(band, lambda: "phone or a watch that holds it" in band.stream.problem)
        for strap.refusal, words in ((Outcome.IN_CHARGER, "in its charger"), (Outcome.ALREADY_IN_STATE, "is held by")):
            strap.advertising = True
            poll_until(band, lambda words=words: words in band.stream.problem)
        strap.refusal = None
        poll_until(band, lambda: strap.streaming)
    assert not strap.connected


def test_the_named_cuff_calibrates_with_its_new_reading_once_it_is_paired(air):
    cuff = Cuff([stored_reading(170, 600), stored_reading(131, 0), stored_reading(160, 30)], paired=False)
    neighbours, hooks = Cuff([stored_reading(190, 0)], address="00:5F:BF:00:00:02"), Hooks()

    def next_request():
        assert select.select([hooks.inbox], [], [], 60)[0]
        [request] = hooks.inbox.take()
        return request

    with air(neighbours, cuff), listen_to_cuff(hooks, cuff.address):
        assert f"bluetoothctl pair {cuff.address}" in next_request().text
        deadline_s = time.monotonic() + 60
        while "not paired" not in hooks.alarms.active.get("bluetooth_cuff", ""):
            assert time.monotonic() < deadline_s
            time.sleep(0.05)
        cuff.paired = True
        entered = next_request()
        assert not hooks.alarms.active
    assert entered == EnteredReading(131, 84, "bluetooth", entered.age_s)
    assert entered.age_s >= 75
    assert neighbours.advertising


def test_run_calibrates_with_the_cuff_s_reading_and_keeps_it_in_the_history(air, tmp_path):
    cuff, patient = Cuff([stored_reading(131, 0)]), SimulatedPatient(10**4)
    with air(cuff) as bluez, closing(PseudoTerminal()) as wire:
        words = ["run", "--port", wire.device, "--bluetooth-cuff", cuff.address, "--state", tmp_path, "--json"]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        player = Player(wire, patient, HubEncoder(patient.channels), speed=20)
        with subprocess.Popen([*COMMAND, *words], env=ENVIRONMENT | bluez.environment, **pipes) as run:
            try:
                with playing(player):
                    readings = islice(map(json.loads, run.stdout), 1200)
                    first = next(reading for reading in readings if reading["sbp_mmhg"])
            finally:
                run.terminate()
    assert run.returncode == 0
    assert (first["sbp_mmhg"], first["calibration_age_s"] >= 75) == (pytest.approx(131, abs=15), True)
    with open_history(tmp_path) as history:
        assert [(one.source, one.sbp_mmhg) for one in history.cuff_readings(Span())] == [("bluetooth", 131)]


def test_the_doctor_lists_what_is_nearby_and_connects_to_nothing(air):
    devices = [Cuff([], paired=False), Cuff([], address="00:5F:BF:00:00:02"), StandInBand()]
    with air(*devices, Peripheral("11:22:33:44:55:66", "Headphones", "0000180f-0000-1000-8000-00805f9b34fb", {})):
        unpaired, paired, band = describe_nearby(1.5)
    assert (unpaired[0], paired[0], band[0]) == (False, True, True)
    assert "is not paired" in unpaired[1] and "\x1b" not in unpaired[1]
    assert paired[1].endswith("--bluetooth-cuff 00:5F:BF:00:00:02")
    assert band[1].endswith("--sensor polar-verity --port A0:9E:1A:00:00:01")
    assert all(device.advertising and not device.connected for device in devices)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"powered": None}, "no Bluetooth adapter"),
        ({"powered": False}, "Bluetooth is off"),
        ({"rules": '<deny send_destination="org.bluez"/>'}, "no permission"),
    ],
)
def test_the_doctor_explains_a_radio_that_cannot_be_used(air, options, words):
    with air(**options):
        [(ok, finding)] = describe_nearby(0.1)
    assert not ok and words in finding


def test_a_band_must_be_named_by_its_address():
    assert_one_line(sphygmo("run", "--sensor", "polar-verity", "--no-store"), 2, "--port", "doctor")
    assert_one_line(
        sphygmo("run", "--sensor", "polar-h10", "--port", "/dev/ttyUSB0", "--no-store"), 2, "not an address"
    )


@pytest.mark.parametrize(("sensor", "model"), [("polar-verity", "tracker"), ("polar-h10", "nnoe-ecg")])
def test_the_bench_plays_a_record_as_a_band(tmp_path, sensor, model):
    words = ("--sensor", sensor, "--model", model, "--cuff-sd", "0,0", "--min-coverage", "0.99", "--report", tmp_path)
    result = sphygmo("bench", write_record(tmp_path, 70), *words)
    assert result.returncode == 0, result.stderr
    assert json.loads((tmp_path / "sim.jsonl").read_text().splitlines()[30])["pulse_bpm"] == pytest.approx(67, abs=2)
