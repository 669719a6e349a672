import json
import os
import re
import select
import threading
import time
from contextlib import closing

import pytest

from driving import sphygmo
from hub_rig import simulator
from patient import SimulatedPatient
from sphygmo_edge import Signal
from sphygmo_edge.errors import Refusal
from sphygmo_edge.hardware import load_sensor
from sphygmo_edge.sensors import i2c
from sphygmo_host import doctor as doctoring
from sphygmo_host.bench.encoders import HubEncoder, make_encoder
from sphygmo_host.bench.player import Player, playing
from sphygmo_host.bench.wires import PseudoTerminal
from sphygmo_host.commands.doctor import doctor as command
from sphygmo_host.doctor import examine
from terminals import terminal


class Patient(SimulatedPatient):
    ppg_gain = 1

    def between(self, start_ms, end_ms):
        counts = super().between(start_ms, end_ms)
        return counts | {Signal.PPG: (counts[Signal.PPG] - 120_000) * self.ppg_gain}


def doctor(sensor, ppg_gain=1, speed=1):
    encoder = make_encoder(load_sensor(sensor), SimulatedPatient(1).channels)
    source = Patient(90, encoder.channels)
    source.ppg_gain = ppg_gain
    with closing(PseudoTerminal()) as wire:
        player = Player(wire, source, encoder, speed)
        player.go.set()
        with playing(player):
            return sphygmo("doctor", "--port", wire.device, "--seconds", "9")


def test_the_doctor_recognises_a_stream_and_finds_its_pulse():
    result = doctor("healthypi4")
    assert result.returncode == 0, result.stdout
    assert all(words in result.stdout for words in ("speaks healthypi4", "samples a second", "PPG: a pulse of 6"))


def test_the_doctor_explains_an_upside_down_pulse_and_finds_the_true_rate():
    result = doctor("max86150", ppg_gain=-1, speed=1.2)
    assert result.returncode == 1
    assert "upside down" in result.stdout
    assert float(re.search(r"ok  PPG: (\S+) samples a second", result.stdout)[1]) == pytest.approx(240, rel=0.03)


def test_the_doctor_explains_an_absent_pulse():
    assert "PPG: no pulse (no signal" in doctor("healthypi5", ppg_gain=0).stdout


@pytest.mark.parametrize(
    ("said", "words"),
    [(b"\r\nraspberrypi login: ", "login console"), (bytes(range(128, 256)), "wrong baud"), (b"", "nothing comes")],
)
def test_the_doctor_explains_what_is_no_sensor(said, words):
    with closing(PseudoTerminal()) as wire:
        stop = threading.Event()
        thread = threading.Thread(
            target=lambda: [os.write(wire.fileno(), said) for _ in iter(lambda: stop.wait(0.5), True)]
        )
        thread.start()
        result = sphygmo("doctor", "--port", wire.device, "--json")
        stop.set()
        thread.join()
    assert result.returncode == 1
    assert words in json.loads(result.stdout)["finding"]


def test_the_doctor_names_who_holds_a_busy_port_and_a_missing_permission(monkeypatch):
    with closing(PseudoTerminal()) as wire, terminal("run", "--port", wire.device) as other:
        other.wait_for("Sphygmo")
        assert "is busy: another program has it open (python" in sphygmo(
            "doctor", "--port", wire.device
        ).stdout.replace("pytest, ", "")

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "open", refuse)
    assert "dialout" in next(examine("/dev/ttyUSB9", [load_sensor("hub")], 9)).words


def test_the_doctor_keeps_asking_a_hub_that_prints_a_boot_log_and_misses_the_first_question():
    with closing(PseudoTerminal()) as wire:

        def boot():
            for answer in (
                b"rst:0x1 (POWERON_RESET)\r\n",
                HubEncoder(patient.channels).encode(0, patient.between(0, 200)),
            ):
                if select.select([wire], [], [], 30)[0]:
                    os.read(wire.fileno(), 4096)
                    os.write(wire.fileno(), answer)

        patient, thread = SimulatedPatient(1), threading.Thread(target=boot)
        thread.start()
        assert next(examine(wire.device, [load_sensor("hub")], 9)).words.endswith("speaks hub at 115200 baud")
        thread.join()


@pytest.fixture
def no_other_devices(monkeypatch):
    """The doctor must not find this computer's own serial adapters, or use its radio."""
    monkeypatch.setattr(doctoring, "comports", list)
    monkeypatch.setattr(doctoring, "describe_nearby", lambda listen_s: [(True, "a Polar Verity Sense is nearby")])


def test_the_doctor_tries_a_pis_i2c_bus_and_lists_bluetooth_devices(no_other_devices, monkeypatch, capsys, tmp_path):
    world, started_s = simulator("world").World({"seconds": 1e6}), time.monotonic()

    class Bus(simulator("chips").Bus):
        def readfrom_mem(self, *request):
            world.t_us = round(1e6 * (time.monotonic() - started_s))
            return super().readfrom_mem(*request)

        def close(self):
            pass

    monkeypatch.setattr(i2c, "LinuxBus", {"/dev/i2c-1": Bus(world, ["max30102", "lis3dh"])}.get)
    (tmp_path / "pi.toml").write_text(
        'format_version = 2\nname = "pi"\ndescription = ""\nswitches = [{ device = "/dev/i2c-1" }]\n'
    )
    command.main(["--board", str(tmp_path / "pi.toml"), "--seconds", "9"], standalone_mode=False)
    said = capsys.readouterr().out
    for words in ("found a MAX30102", "PPG: a pulse of", "accelerometer: 1.0", "a Polar Verity Sense"):
        assert f"ok  {words}" in said, said


def test_a_computers_own_i2c_buses_are_left_alone(no_other_devices, monkeypatch):
    monkeypatch.setattr(i2c, "LinuxBus", pytest.fail)
    with pytest.raises(Refusal, match="to try a band, give its --sensor"):
        command.main([], standalone_mode=False)
