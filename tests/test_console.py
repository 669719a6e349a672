"""The real command on a pseudo-terminal, read through a terminal emulator."""

import io
import os
import select
import signal
import subprocess
import termios
import time
from contextlib import contextmanager

import pyte
import pytest

from driving import COMMAND, ENVIRONMENT, patient_counts
from sphygmo_edge import Calibration, Signal
from sphygmo_edge.console.screen import Screen
from sphygmo_edge.hub.messages import Block, Hello, encode
from sphygmo_edge.instrument import Instrument, Setup
from sphygmo_edge.sensors.stream import LinkHealth


class Terminal:
    def __init__(self, words, term):
        self.ours, self.theirs = os.openpty()
        self.screen, self.raw = pyte.Screen(80, 24), b""
        self.stream = pyte.ByteStream(self.screen)
        environment = ENVIRONMENT | {"TERM": term, "LC_ALL": "C.UTF-8"}
        ends = dict.fromkeys(("stdin", "stdout", "stderr"), self.theirs)
        self.process = subprocess.Popen([*COMMAND, *words], env=environment, start_new_session=True, **ends)

    def wait_for(self, *words):
        deadline = time.monotonic() + 60
        while not all(word in "\n".join(self.screen.display) for word in words):
            assert time.monotonic() < deadline, "\n".join(self.screen.display)
            self.read()

    def read(self):
        if select.select([self.ours], [], [], 0.1)[0]:
            data = os.read(self.ours, 65536)
            self.raw += data
            self.stream.feed(data)

    def exit_code(self):
        for _ in range(600):
            self.read()
            if self.process.poll() is not None:
                break
        self.read()
        return self.process.poll()


@contextmanager
def terminal(*words, term="xterm"):
    opened = Terminal(words, term)
    try:
        yield opened
    finally:
        opened.process.kill()
        opened.process.wait()
        os.close(opened.ours)
        os.close(opened.theirs)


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
        play(20, 22)
        shown.wait_for("hypertension stage 2", "calibrated 0:02 ago")
        shown.wait_for("nothing is arriving", "--/--")
        os.write(shown.ours, b"q")
        assert shown.exit_code() == 0
    os.close(hub)
    os.close(device)


def test_a_second_of_screen_takes_under_a_third_of_a_115200_baud_line(bundle):
    channels, counts = patient_counts(150)
    out, sizes = io.StringIO(), []
    setup = Setup(bundle=bundle, calibrations=[Calibration(0, 120, 80)])
    instrument = Instrument(setup, "port", Screen(out, unicode=True), lambda command: None)
    for i in range(0, 150 * 125, 125):
        instrument.push(channels, {signal: values[i : i + 125] for signal, values in counts.items()}, LinkHealth())
        sizes.append(len(out.getvalue().encode()) - sum(sizes))
    assert 200 < max(sizes) < 11_520 / 3
