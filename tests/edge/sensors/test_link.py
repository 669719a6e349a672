"""A live serial stream: recognising it, and measuring its rate. The port and the clock are stand-ins."""

import random
import struct
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from driving import patient_counts
from patient import SimulatedPatient
from sphygmo_edge import MISSING, Calibration, Monitor, Signal, Status, load_bundle
from sphygmo_edge.hardware import load_board, load_sensor
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.sensors import link as link_module
from sphygmo_edge.sensors.opening import open_source
from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.bench.wires import PseudoTerminal

SECONDS = 30


def frame(type_code, payload):
    return b"\x0a\xfa" + struct.pack("<HB", len(payload), type_code) + payload + b"\x00\x0b"


@cache
def sent(firmware, rate_hz):
    """Pairs of a time and the bytes that this firmware sends then, packed as the makers' sources pack them."""
    if firmware == "hub":
        patient = SimulatedPatient(SECONDS)
        encoder = HubEncoder(patient.channels)
        speed = rate_hz / patient.channels[0].rate_hz
        times_ms = range(0, SECONDS * 1000, 100)
        return [((t + 100) / 1000 / speed, encoder.encode(t, patient.between(t, t + 100))) for t in times_ms]
    _, counts = patient_counts(SECONDS, rate_hz, 128 if firmware == "batching" else rate_hz)
    ppg, ecg = counts[Signal.PPG].tolist(), counts[Signal.ECG].tolist()
    if firmware == "batching":
        ecgs = [((i + 8) / 128, frame(3, struct.pack("<8i18x", *ecg[i : i + 8]))) for i in range(0, len(ecg) - 7, 8)]
        ppgs = [
            ((i + 8) / rate_hz, frame(4, struct.pack("<8h3x", *(value - 110_000 for value in ppg[i : i + 8]))))
            for i in range(0, len(ppg) - 7, 8)
        ]
        return sorted(ecgs + ppgs)
    pack = {
        "healthypi4": lambda i: frame(
            2, struct.pack("<hhiiHBBBBBB", ecg[i], 7, ppg[i], 5, 3650, 12, 98, 70, 80, 120, 0)
        ),
        "single-sample": lambda i: frame(2, struct.pack("<iiBiihBBB", ecg[i], 9, 0, 5, ppg[i & ~1], 365, 98, 70, 12)),
        "legacy": lambda i: frame(2, struct.pack("<iiBiiBBB", ecg[i], 9, 255 * (i % 2), ppg[i], 5, 0, 0, 98)),
        # The pulse lies across 65536, so its 16 bits wrap twice a beat. Each value comes four times.
        "max86150": lambda i: frame(2, struct.pack("<hHH", ecg[i & ~3], 5, (ppg[i & ~3] - 119_300) % 2**16)),
        "text": lambda i: f"ir:{ppg[i]},ecg:{ecg[i]}\r\n".encode(),
    }[firmware]
    return [((i + 1) / rate_hz, pack(i)) for i in range(len(ppg))]


class Bench:
    """Stands in for the port and the clock. At any baud rate but `baud`, the bytes come out as noise."""

    def __init__(self, monkeypatch, sensor=None, baud=None, **options):
        self.now_s, self.waiting, self.true_baud, self.written = 0.0, b"", baud, b""
        monkeypatch.setattr(link_module, "open_port", self.open)
        self.link = open_source(sensor and load_sensor(sensor), "/dev/sensor", load_board("computer"), **options)
        self.link._clock = lambda: self.now_s
        self.counts, self.problems = defaultdict(list), {}

    def open(self, device, baud):
        self.baud = baud
        return self

    def set_baud(self, baud):
        self.baud, self.waiting = baud, b""

    def write(self, data):
        self.written += data

    def read(self):
        data, self.waiting = self.waiting[:4095], self.waiting[4095:]
        return data if self.true_baud in (None, self.baud) else random.Random(len(data)).randbytes(len(data))

    def play(self, pieces, pause_s=lambda: 0.03):
        pieces = list(pieces)[::-1]
        while pieces or self.waiting:
            self.now_s += 0.001 if self.waiting else pause_s()
            while pieces and pieces[-1][0] <= self.now_s:
                self.waiting += pieces.pop()[1]
            for signal, counts in self.link.poll():
                self.counts[signal] += counts.tolist()
            if self.link.stream.problem:
                self.problems.setdefault(self.link.stream.problem, self.now_s)
        return self

    def rates_hz(self):
        return [channel.rate_hz for channel in self.link.stream.channels]

    def last_reading(self):
        monitor = Monitor(self.link.stream.channels, load_bundle("nnoe-ppg"), [Calibration(0, 120, 80)])
        return monitor.push({signal: np.array(counts, np.int32) for signal, counts in self.counts.items()})[-1]


@pytest.mark.parametrize(
    ("firmware", "rate_hz", "taken_hz"),
    [
        ("single-sample", 128, [64, 128]),
        ("single-sample", 256, [128, 256]),
        ("batching", 125, [125, 128]),
        ("batching", 64, [64, 128]),
        ("legacy", 112, [112, 112]),
        ("healthypi4", 125, [125, 125]),
        ("max86150", 200, [200, 200]),
        ("text", 93, [93, 93]),
    ],
)
def test_a_stream_is_recognised_and_read_at_its_true_rate(monkeypatch, firmware, rate_hz, taken_hz):
    banner = [(0, b"Setting up Healthy PI 5...\r\nInitialization is complete\r\n")]
    bench = Bench(monkeypatch).play(banner + sent(firmware, rate_hz))
    assert bench.rates_hz() == pytest.approx(taken_hz, rel=0.01)
    assert (bench.problems, bench.link.stream.health.lost_samples) == ({}, 0)
    reading = bench.last_reading()
    assert (reading.status, reading.pulse_bpm) == (Status.OK, pytest.approx(67, abs=2.5))


def test_without_a_sensor_the_hub_is_woken_and_its_first_samples_are_not_held_back(monkeypatch):
    bench = Bench(monkeypatch).play([(0.1, b"")])
    assert bench.written.startswith(b"\xa5\x5a")
    bench.play(sent("hub", 100)[:3])
    assert bench.counts[Signal.PPG]
    assert bench.link.stream.takes_commands


@pytest.mark.parametrize(
    ("firmware", "given", "right"),
    [
        ("legacy", "healthypi4", "healthypi5"),
        ("healthypi4", "healthypi5", "healthypi4"),
        ("healthypi4", "hub", "healthypi4"),
        ("healthypi4", "text", "healthypi4"),
        ("hub", "max86150", "hub"),
        ("text", "hub", "text"),
    ],
)
def test_a_wrong_sensor_is_told_what_the_stream_looks_like(monkeypatch, firmware, given, right):
    bench = Bench(monkeypatch, given).play(piece for piece in sent(firmware, 125) if piece[0] < 5)
    assert bench.link.stream.problem == f"the stream looks like sensor {right}, not {given}; give --sensor {right}"
    assert not bench.counts


@pytest.mark.parametrize("given", [None, "hub"])
def test_another_baud_rate_is_found(monkeypatch, given):
    bench = Bench(monkeypatch, given, baud=57_600).play(sent("max86150", 200)[:2400])
    assert bench.link.baud == 57_600
    assert "looks like sensor max86150" in bench.link.stream.problem if given else bench.rates_hz() == [200, 200]


def test_bytes_of_no_known_kind_are_not_called_silence(monkeypatch):
    bench = Bench(monkeypatch).play((t / 10, random.Random(t).randbytes(100)) for t in range(60))
    assert "bytes arrive, but not as any known sensor" in bench.link.stream.problem


@pytest.mark.parametrize(("firmware", "rate_hz"), [("single-sample", 128), ("text", 93)])
@pytest.mark.parametrize("share", [0.15, 0.5])
def test_stolen_lines_stop_the_samples_until_the_stealing_stops(monkeypatch, firmware, rate_hz, share):
    chance = random.Random(1)
    pieces = [(t_s, data) for t_s, data in sent(firmware, rate_hz) if not 10 < t_s < 20 or chance.random() > share]
    bench = Bench(monkeypatch).play(piece for piece in pieces if piece[0] < 20)
    assert "another program" in bench.link.stream.problem
    assert 10 < min(bench.problems.values()) < 16
    assert set(bench.counts[Signal.PPG][-100:]) == set(bench.counts[Signal.ECG][-100:]) == {MISSING}
    bench.play(piece for piece in pieces if piece[0] >= 20)
    assert bench.link.stream.problem == ""
    assert MISSING not in bench.counts[Signal.PPG][-50:]


@pytest.mark.parametrize("share", [0.2, 0.5])
@pytest.mark.parametrize(("firmware", "rate_hz"), [("single-sample", 128), ("text", 93)])
def test_lines_that_are_stolen_from_the_start_give_no_pressure(monkeypatch, firmware, rate_hz, share):
    chance = random.Random(2)
    stolen = [chance.random() < share for _ in range(SECONDS * 10 + 1)]
    bench = Bench(monkeypatch).play(piece for piece in sent(firmware, rate_hz) if not stolen[int(piece[0] * 10)])
    assert "another program" in bench.link.stream.problem
    assert bench.link.stream.channels is None or bench.last_reading().sbp_mmhg is None


@pytest.mark.parametrize(("speed", "words"), [(0.5, "only 50%"), (1.2, "120%")])
def test_a_hub_that_is_steadily_off_its_own_rate_is_refused(monkeypatch, speed, words):
    rate_hz = speed * SimulatedPatient(1).channels[0].rate_hz
    assert words in Bench(monkeypatch, "hub").play(sent("hub", rate_hz)).link.stream.problem


def test_a_rate_that_the_user_gave_wrongly_is_refused(monkeypatch):
    assert (
        "only 50%"
        in Bench(monkeypatch, "text", hints=Hints(rate_hz=200)).play(sent("text", 100)[:1700]).link.stream.problem
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("firmware", "rate_hz"), [("single-sample", 256), ("hub", 100), ("legacy", 112)])
def test_a_busy_computer_is_not_taken_for_a_wrong_rate(monkeypatch, firmware, rate_hz, seed):
    """We look late, at times by seconds. The sender is late too, and then catches up."""
    chance, late, until_s = random.Random(seed), [], 0
    rate_hz = SimulatedPatient(1).channels[0].rate_hz if firmware == "hub" else rate_hz
    for t_s, data in sent(firmware, rate_hz):
        until_s = max(until_s, t_s + (chance.expovariate(1 / 0.2) if chance.random() < 1 / rate_hz else 0))
        late.append((until_s, data))
    bench = Bench(monkeypatch).play(late, lambda: 3 if chance.random() < 0.004 else chance.expovariate(1 / 0.04))
    assert (bench.problems, bench.link.stream.health.lost_samples) == ({}, 0)
    assert bench.rates_hz()[0] == pytest.approx(rate_hz / (2 if firmware == "single-sample" else 1), rel=0.01)


@pytest.mark.parametrize(("speed", "trusted"), [(4, False), (1000, False), (2, True), (0.5, True)])
def test_a_replay_keeps_the_rate_of_its_sensor_file(monkeypatch, speed, trusted):
    bench = Bench(monkeypatch, "healthypi5", trust_rate=trusted)
    bench.play((t_s / speed, data) for t_s, data in sent("single-sample", 128))
    assert (bench.rates_hz(), bench.problems, len(bench.counts[Signal.ECG])) == ([64, 128], {}, 128 * SECONDS)


def test_a_silence_is_a_gap_and_not_a_rate(monkeypatch):
    bench = Bench(monkeypatch).play(piece for piece in sent("healthypi4", 125) if not 12 < piece[0] < 17)
    assert bench.problems == {}
    assert bench.counts[Signal.PPG].count(MISSING) == pytest.approx(5 * 125, abs=10)


def test_a_real_port_that_is_unplugged_is_opened_again():
    board = replace(load_board("computer"), port="/dev/absent")
    with (
        closing(PseudoTerminal()) as wire,
        closing(open_source(None, None, replace(board, other_ports=(wire.device,)))) as link,
    ):
        assert (list(link.poll()), len(link.descriptors())) == ([], 1)
        wire.unplug()
        assert (list(link.poll()), link.descriptors()) == ([], [])
        wire.plug_in()
        link._tried_at -= 1
        assert (list(link.poll()), len(link.descriptors())) == ([], 1)
