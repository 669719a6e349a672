"""The real command on a pseudo-terminal, read through a terminal emulator."""

import os
import select
import signal
import termios
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from driving import patient_counts
from patient import SimulatedPatient
from sphygmo_edge import Calibration, Signal
from sphygmo_edge.console.screen import Screen
from sphygmo_edge.device.instrument import Instrument, Setup
from sphygmo_edge.sensors.hub.frames import FrameFinder
from sphygmo_edge.sensors.hub.messages import Block, Hello, ReleaseCuff, decode, encode
from sphygmo_edge.sensors.stream import LinkHealth
from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.bench.player import Player, playing
from sphygmo_host.bench.wires import PseudoTerminal
from terminals import terminal


@pytest.mark.parametrize(("term", "is_ascii"), [("xterm", False), ("vt100", True)])
def test_the_demo_shows_everything_and_ctrl_c_restores_the_terminal(term, is_ascii):
    with terminal("demo", "--speed", "30", "--seconds", "9999", "--model", "nnoe-ppg", term=term) as shown:
        shown.wait_for("Cuff sweep", "paused while the cuff")
        shown.wait_for("SIMULATED", "true value", "MAP", "Pulse", " ago", "Pressure waveform", "SBP and DBP")
        shown.process.send_signal(signal.SIGINT)
        assert shown.exit_code() == 0
        assert shown.raw.isascii() == is_ascii
        assert b"Traceback" not in shown.raw
        assert not shown.screen.cursor.hidden
        assert termios.tcgetattr(shown.theirs)[3] & termios.ECHO


def test_a_typed_calibration_then_a_silent_sensor():
    hub, device = os.openpty()
    channels, counts = patient_counts(40)

    def play(start, stop):
        for i in range(start * 125, stop * 125, 25):
            os.write(hub, encode(Block(Signal.PPG, i, counts[Signal.PPG][i : i + 25])))
            if i % 125 == 0:
                shown.read()

    with terminal("run", "--port", os.ttyname(device), "--model", "nnoe-ppg", "--no-store") as shown:
        shown.wait_for("Sphygmo")
        os.write(hub, encode(Hello(1, channels[:1], (0,))))
        play(0, 20)
        shown.wait_for("not calibrated: type a cuff reading", "--/--")
        os.write(shown.ours, b"c80/120\r")
        shown.wait_for("not a possible calibration")
        os.write(shown.ours, b"155/966\x7f\r")
        shown.wait_for("155/96 mmHg taken")
        play(20, 35)  # If typing took over 3 s, the reading waits for new pulses.
        shown.wait_for("hypertension stage 2", " s ago")
        shown.wait_for("nothing is arriving", "--/--")
        os.write(shown.ours, b"q")
        assert shown.exit_code() == 0
    os.close(hub)
    os.close(device)


def test_a_second_of_screen_takes_under_a_third_of_a_115200_baud_line(bundle):
    channels, counts = patient_counts(150)
    sizes = []
    out = SimpleNamespace(is_behind=False, write=lambda text: sizes.append(len(text.encode())))
    setup = Setup(bundle=bundle, calibrations=[Calibration(0, 120, 80)])
    instrument = Instrument(setup, "port", Screen(out, unicode=True), lambda command: None)
    instrument.push(channels, counts, LinkHealth())
    assert len(sizes) > 150
    assert 200 < max(sizes) < 11_520 / 3


def test_a_console_that_nobody_reads_never_stalls_the_runtime():
    """The player waits for the runtime to confirm each second, so it ends only if the runtime keeps going."""
    patient = SimulatedPatient(400)
    for words in ((), ("--json",)):
        with closing(PseudoTerminal()) as wire, terminal("run", "--port", wire.device, "--no-store", *words):
            player = Player(wire, patient, HubEncoder(patient.channels), speed=0)
            with playing(player):
                assert player.done.wait(120)


def test_with_json_a_key_needs_no_enter_and_a_hangup_releases_the_cuff_without_quitting_cleanly():
    hub, device = os.openpty()
    finder = FrameFinder()

    def wait_for_release():
        deadline, heard = time.monotonic() + 60, []
        while ReleaseCuff() not in heard:
            assert select.select([hub], [], [], max(deadline - time.monotonic(), 0))[0]
            heard += map(decode, finder.feed(os.read(hub, 4096)))

    with terminal("run", "--sensor", "hub", "--port", os.ttyname(device), "--no-store", "--json") as shown:
        shown.wait_for("stale")
        shown.type("\x13s")  # Ctrl-S must not freeze the terminal either.
        wait_for_release()
        shown.process.send_signal(signal.SIGHUP)
        shown.wait_for("the terminal hung up")
        wait_for_release()
        assert shown.exit_code() == 1
    os.close(hub)
    os.close(device)
