import json
import os
import re
import threading
from contextlib import closing

import pytest

from driving import sphygmo
from sphygmo_edge import Signal
from sphygmo_edge.hardware import load_sensor
from sphygmo_host.bench.encoders import make_encoder
from sphygmo_host.bench.player import Player, playing
from sphygmo_host.bench.sources import as_sensed
from sphygmo_host.bench.wires import PseudoTerminal
from sphygmo_host.patient import SimulatedPatient
from terminals import terminal


def doctor(sensor, spoil=lambda counts: counts, speed=1):
    encoder = make_encoder(load_sensor(sensor), SimulatedPatient(1).channels)
    source = as_sensed(SimulatedPatient(40), encoder.channels)
    source.counts[Signal.PPG] = spoil(source.counts[Signal.PPG])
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
    result = doctor("max86150", lambda counts: -counts, speed=1.2)
    assert result.returncode == 1
    assert "upside down" in result.stdout
    assert float(re.search(r"ok  PPG: (\S+) samples a second", result.stdout)[1]) == pytest.approx(240, rel=0.03)


def test_the_doctor_explains_an_absent_pulse():
    assert "PPG: no pulse (no signal" in doctor("healthypi5", lambda counts: 0 * counts).stdout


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
    from sphygmo_host.doctor import examine

    with closing(PseudoTerminal()) as wire, terminal("run", "--port", wire.device) as other:
        other.wait_for("Sphygmo")
        assert "is busy: another program has it open (python" in sphygmo(
            "doctor", "--port", wire.device
        ).stdout.replace("pytest, ", "")

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "open", refuse)
    assert "dialout" in next(examine("/dev/ttyUSB9", [load_sensor("hub")], 9)).words
