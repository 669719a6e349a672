"""The whole path, through the real bleak, against a stand-in for BlueZ on a private D-Bus."""

import asyncio
import json
import select
import struct
import subprocess
import time
from contextlib import closing, contextmanager, nullcontext
from datetime import datetime, timedelta
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from bleak import BleakScanner
from bleak.exc import BleakDBusError

from driving import COMMAND, ENVIRONMENT, assert_one_line, sphygmo, write_record
from patient import SimulatedPatient
from sphygmo_edge import MISSING, Calibration, Channel, Monitor, Signal, load_bundle
from sphygmo_edge.channels import ACC_SIGNALS
from sphygmo_edge.device.bluetooth_cuff import listen_to_cuff
from sphygmo_edge.device.hooks import EnteredReading, Hooks
from sphygmo_edge.errors import Refusal
from sphygmo_edge.hardware import load_sensor
from sphygmo_edge.history.reader import Span, open_history
from sphygmo_edge.sensors.bluetooth import blood_pressure, describe_nearby, open_polar, pairing, radio
from sphygmo_edge.sensors.bluetooth.bluez import call, open_bus
from sphygmo_edge.sensors.bluetooth.polar_frames import DATA_UUID, Measurement, Outcome, decode_frame
from sphygmo_host.bench.bluez import BluezError, Peripheral, stand_in_bluez
from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.bench.player import Player, playing
from sphygmo_host.bench.polar import PolarEncoder, StandInBand
from sphygmo_host.bench.sources import as_sensed
from sphygmo_host.bench.wires import PseudoTerminal
from sphygmo_train import load_record


class Cuff(Peripheral):
    """Sends all that it has stored, and then switches itself off. Once it has been subscribed to, it remembers that
    with its bond, and sends the moment that it is connected. `clock` is the characteristic that sets its time."""

    def __init__(self, stored, bonded=True, address="00:5F:BF:00:00:01", clock=None, **traits):
        characteristics = {blood_pressure.MEASUREMENT_UUID: ["indicate"]}
        if clock:
            characteristics[f"0000{clock}-0000-1000-8000-00805f9b34fb"] = ["read", "write"]
        name = "BP \x1b[2Jmonitor"
        super().__init__(address, name, blood_pressure.SERVICE_UUID, characteristics, bonded=bonded, **traits)
        self.stored, self.remembers, self.time = stored, False, None

    def on_connect(self, bluez):
        if self.remembers:
            self.send(bluez)

    def on_subscribe(self, bluez, uuid):
        self.insist_on_bond()
        if not self.remembers:
            self.remembers = True
            bluez.call(self.send, bluez)

    def send(self, bluez):
        self.advertising = False
        for value in self.stored:
            bluez.notify(self, blood_pressure.MEASUREMENT_UUID, value)
        bluez.loop.call_later(0.5, bluez.disconnect, self)

    def on_write(self, bluez, uuid, value):
        self.insist_on_bond()
        if len(value) != {"2a08": 7, "2a2b": 10}[uuid[4:8]]:
            raise BluezError("InvalidArguments", "Invalid Length")
        self.time = datetime(*struct.unpack_from("<HBBBBB", value))

    def wake(self, *stored):
        wait_until(lambda: not self.connected)
        self.stored, self.advertising = stored, True


def stored_reading(sbp_mmhg, minutes_ago):
    taken = datetime.now() - timedelta(minutes=minutes_ago)
    return struct.pack("<BHHHHBBBBB", 2, sbp_mmhg, 84, 0, *taken.timetuple()[:6])


def wait_until(done):
    deadline_s = time.monotonic() + 60
    while not done():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def next_request(hooks):
    assert select.select([hooks.inbox], [], [], 60)[0]
    [request] = hooks.inbox.take()
    return request


@pytest.fixture
def air(monkeypatch):
    monkeypatch.setattr(radio, "_RETRY_AFTER_PROBLEM_S", 0.1)
    monkeypatch.setattr("sphygmo_edge.sensors.bluetooth.cuff._QUIET_S", 0.3)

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
    sent = [frame for ms in range(0, 150_000, 200) for frame in encoder.frames(ms, source.between(ms, ms + 200))]
    sent += encoder.last_frames()
    decoded = [decode_frame(frame) for frame in sent]
    ends_s = [frame.last_ns % 10**12 / 1e9 for frame in decoded]
    lost = {6, 70, *(i for i, end_s in enumerate(ends_s) if 80 <= end_s < 95)}
    ours, other, blocks = StandInBand(), StandInBand(address="A0:9E:1A:00:00:02"), []
    with air(other, ours) as bluez, closing(open_polar(sensor, ours.address.lower())) as band:
        for first_s, end_s in ((0, 80), (95, 150)):
            poll_until(band, lambda: ours.is_heard, blocks)
            for i, frame in enumerate(sent):
                if first_s <= ends_s[i] < end_s and i not in lost:
                    bluez.call(bluez.notify, ours, DATA_UUID, frame)
            poll_until(band, lambda end_s=end_s: band.stream.signal_s > end_s - 2, blocks)
            assert not other.connected
            ours.advertising = False
            bluez.call(bluez.disconnect, ours)
            poll_until(band, lambda: "dropped out" in band.stream.problem, blocks)
            ours.advertising = True

    def in_a_file(measurement, column):
        pieces = {i: frame.samples[:, column] for i, frame in enumerate(decoded) if frame.measurement == measurement}
        return np.concatenate([np.full_like(piece, MISSING) if i in lost else piece for i, piece in pieces.items()])

    channels = (Channel(Signal.PPG, 55, inverted=True), *(Channel(axis, 52) for axis in ACC_SIGNALS))
    assert band.stream.channels == channels
    live, filed = (Monitor(channels, load_bundle(), [Calibration(35, 120, 60)]) for _ in range(2))
    readings = [reading for signal, counts in blocks for reading in live.push({signal: counts})]
    samples = {axis: in_a_file(Measurement.ACC, i) for i, axis in enumerate(ACC_SIGNALS)}
    samples[Signal.PPG] = in_a_file(Measurement.PPG, 1)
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
    assert not strap.streaming


def test_an_h10_asks_for_its_bond_and_starts_afresh_after_a_drop_out(air):
    strap = StandInBand(has_ppg=False)
    strap.bonded = False
    with air(strap) as bluez, closing(open_polar(load_sensor("polar-h10"), strap.address)) as band:
        poll_until(band, lambda: f"sphygmo pair {strap.address}" in band.stream.problem)
        strap.bonded = True
        poll_until(band, lambda: strap.is_heard)
        bluez.call(bluez.disconnect, strap)
        poll_until(band, lambda: "dropped out" in band.stream.problem and strap.is_heard)
    assert not strap.streaming


def test_old_firmware_streams_and_the_bands_own_stop_is_heard_at_once(air, monkeypatch):
    monkeypatch.setattr("sphygmo_edge.sensors.bluetooth.polar_band._SILENCE_S", 1000)
    sensor, verity, blocks = load_sensor("polar-verity"), StandInBand(old_firmware=True), []
    verity.acc_factor, encoder = 0.002, PolarEncoder(sensor.signals, [])
    patient = SimulatedPatient(20, encoder.channels)
    with air(verity) as bluez, closing(open_polar(sensor, verity.address)) as band:
        poll_until(band, lambda: verity.is_heard)
        for frame in (one for ms in range(0, 20_000, 200) for one in encoder.frames(ms, patient.between(ms, ms + 200))):
            in_g = frame[:9] + b"\x80" + frame[10:]
            bluez.call(bluez.notify, verity, DATA_UUID, in_g)
        poll_until(band, lambda: band.stream.signal_s > 18, blocks)
        bluez.call(verity.put_in_charger, bluez)
        poll_until(band, lambda: "in its charger" in band.stream.problem)
    assert band.stream.channels[0].rate_hz == 55
    assert np.median(np.concatenate([counts for signal, counts in blocks if signal == Signal.ACC_Z])) == 2000


def test_one_quiet_stream_is_given_longer_than_a_silent_band_before_we_start_again(air, monkeypatch):
    clock = SimpleNamespace(now_s=0, steady_s=lambda: clock.now_s)
    monkeypatch.setattr("sphygmo_edge.sensors.bluetooth.polar_band.Clock", lambda: clock)
    verity, ppg_frame = StandInBand(), bytes([Measurement.PPG]) + bytes(21)
    with air(verity) as bluez, closing(open_polar(load_sensor("polar-verity"), verity.address)) as band:
        poll_until(band, lambda: verity.is_heard)
        while not band.stream.problem:
            bluez.call(bluez.notify, verity, DATA_UUID, ppg_frame)
            time.sleep(0.1)
            list(band.poll())
            clock.now_s += 1
            assert clock.now_s < 1000
    assert "dropped out" in band.stream.problem and clock.now_s >= 30


def test_the_named_cuff_calibrates_with_its_new_reading_once_it_is_paired(air):
    cuff = Cuff([stored_reading(170, 600), stored_reading(131, 0), stored_reading(160, 30)], bonded=False)
    neighbours, hooks = Cuff([stored_reading(190, 0)], address="00:5F:BF:00:00:02"), Hooks()
    with air(neighbours, cuff), listen_to_cuff(hooks, cuff.address):
        assert f"sphygmo pair {cuff.address}" in next_request(hooks).text
        wait_until(lambda: "not paired" in hooks.alarms.active.get("bluetooth_cuff", ""))
        cuff.bonded = True
        entered = next_request(hooks)
        assert not hooks.alarms.active
    assert entered == EnteredReading(131, 84, "bluetooth", entered.age_s)
    assert entered.age_s >= 75
    assert neighbours.advertising


def test_a_bonded_cuff_that_sends_the_moment_it_connects_is_heard(air):
    cuff, hooks = Cuff([stored_reading(150, 0)]), Hooks()
    cuff.remembers = True
    with air(cuff):
        with listen_to_cuff(hooks, cuff.address):
            # Until its first connection since BlueZ started, there is nothing to subscribe to.
            assert "no reading came" in next_request(hooks).text
            for sbp_mmhg in (131, 125):
                cuff.wake(stored_reading(sbp_mmhg, 0))
                assert next_request(hooks).sbp_mmhg == sbp_mmhg
            cuff.wake(stored_reading(140, 0) + b"\0")
            assert "15 bytes" in next_request(hooks).text
        cuff.wake(stored_reading(120, 0), b"\0")
        with listen_to_cuff(hooks, cuff.address):
            assert next_request(hooks).sbp_mmhg == 120


@pytest.mark.parametrize(("clock", "ours_is_set"), [("2a08", True), ("2a2b", True), ("2a08", False)])
def test_the_cuff_is_given_the_time_if_we_know_it(air, monkeypatch, clock, ours_is_set):
    cuff, hooks = Cuff([struct.pack("<BHHH7x", 2, 131, 84, 0)], clock=clock), Hooks()
    monkeypatch.setattr(hooks.clock, "is_set", lambda: ours_is_set)
    before = datetime.now().replace(microsecond=0)
    with air(cuff), listen_to_cuff(hooks, cuff.address):
        assert "clock is not set" in next_request(hooks).text
    assert before <= cuff.time <= datetime.now() if ours_is_set else cuff.time is None


def test_without_an_agent_a_pairing_keeps_no_keys_and_an_unheard_device_is_forgotten(air):
    cuff = Cuff([], bonded=False)

    async def pair_as_bluetoothctl_does(after_s):
        await BleakScanner.find_device_by_address(cuff.address)
        await asyncio.sleep(after_s)
        bus = await open_bus()
        try:
            await call(bus, cuff.path, "org.bluez.Device1.Pair")
        finally:
            bus.disconnect()

    with air(cuff) as bluez:
        bluez.forget_after_s = 0.1
        with pytest.raises(BleakDBusError, match="UnknownObject"):
            asyncio.run(pair_as_bluetoothctl_does(1))
        bluez.forget_after_s = 30
        asyncio.run(pair_as_bluetoothctl_does(0))
    assert (cuff.connected, cuff.bonded) == (True, False)


def test_pair_takes_a_passkey_makes_a_bond_and_sets_the_clock(air):
    cuff, neighbours = Cuff([], False, clock="2a2b", passkey=4321), Cuff([], False, "00:5F:BF:00:00:02")
    with air(neighbours, cuff) as bluez:

        def pair(*words, typed=""):
            return sphygmo(
                "pair", cuff.address.lower(), *words, env=ENVIRONMENT | bluez.environment, stdin=None, input=typed
            )

        assert_one_line(pair(), 2, "six digits")
        assert_one_line(pair("--passkey", "1234"), 1, "passkey is wrong")
        assert not cuff.bonded
        assert "its keys are kept" in pair(typed="004321\n").stdout
        assert (cuff.bonded, cuff.connected, cuff.time is None, neighbours.bonded) == (True, False, False, False)
        assert "already paired" in pair().stdout
        cuff.passkey = 7
        assert pair("--again", "--passkey", "000007").returncode == 0
        assert cuff.bonded


@pytest.mark.parametrize(
    ("typed", "passkey", "bonds"), [("y", None, True), ("", None, False), ("", 42, True), ("y", 7, False)]
)
def test_pair_confirms_only_the_number_that_the_device_shows(air, typed, passkey, bonds):
    cuff = Cuff([], bonded=False, passkey=42, compares=True)

    async def ask(question):
        assert "000042" in question
        return typed

    with air(cuff), nullcontext() if bonds else pytest.raises(Refusal, match="passkey is wrong"):
        pairing.pair_device(cuff.address, pairing.Dialogue(print, ask), passkey)
    assert cuff.bonded == bonds


def test_pair_says_when_there_is_no_bond_and_keeps_the_keys_of_a_device_that_is_away(air, monkeypatch):
    forgetful, away = Cuff([], bonded=False, bonds=False), Cuff([], address="00:5F:BF:00:00:02", advertising=False)
    dialogue = pairing.Dialogue(print, None)
    with air(forgetful, away):
        with pytest.raises(Refusal, match="no keys were kept"):
            pairing.pair_device(forgetful.address, dialogue)
        monkeypatch.setattr(pairing, "_SCAN_S", 0.3)
        with pytest.raises(Refusal, match="is not heard"):
            pairing.pair_device(away.address, dialogue, again=True)
    assert away.bonded
    with air(powered=False), pytest.raises(Refusal, match="Bluetooth is off"):
        pairing.pair_device(away.address, dialogue)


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
    devices = [Cuff([], bonded=False), Cuff([], address="00:5F:BF:00:00:02"), StandInBand()]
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
