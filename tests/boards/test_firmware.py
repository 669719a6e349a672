"""The whole firmware on the simulated board, in this process."""

import numpy as np
import pytest

from hub_rig import SimulatedHub
from sphygmo_edge import LEAD_OFF, MISSING, Signal
from sphygmo_edge.channels import ACC_SIGNALS
from sphygmo_edge.sensors.hub.cuff_status import CuffActivity, Reason
from sphygmo_edge.sensors.hub.frames import Frame
from sphygmo_edge.sensors.hub.messages import AskHello, Hello, KeepAlive, ReleaseCuff, StartSweep, encode
from sphygmo_edge.sensors.hub.stream import HubStream

SWEEP = {30.2: StartSweep(170, 4)}
NO_ECG = {"ecg": None}


def decoded(hub):
    stream, counts = HubStream(), {}
    for signal, block in stream.feed(hub.heard):
        counts.setdefault(signal, []).extend(block.tolist())
    return stream, {signal: np.array(values) for signal, values in counts.items()}


def first_hello_s(hub):
    """The host's time zero, on the hub's clock."""
    hello = next(message for message in hub.messages if isinstance(message, Hello))
    return hello.counters[0] / hello.channels[0].rate_hz


@pytest.mark.parametrize("port", ["uart", "usb"])
def test_a_release_opens_the_valve_at_once_even_behind_a_damaged_command(port):
    damaged = b"\xa5\x5a\x01\x83\x10\x03"
    script = SWEEP | {33.0: ReleaseCuff() if port == "usb" else damaged + encode(ReleaseCuff())}
    hub = SimulatedHub(port, seconds=34, rewired=NO_ECG).play(script)
    assert 32.9 < hub.trace.released_s <= 33.1
    told = [(status.activity, status.reason) for status in hub.statuses]
    assert list(dict.fromkeys(told))[-2:] == [(CuffActivity.PUMPING, Reason.NONE), (CuffActivity.RESTING, Reason.ASKED)]
    assert (hub.statuses[-1].answers, hub.statuses[-1].rest_s) == (1, 30)


def test_a_sweep_goes_to_the_top_and_at_the_rate_that_are_asked():
    hub = SimulatedHub(seconds=45, rewired=NO_ECG).play({30.2: StartSweep(56, 5)})
    assert hub.trace.mmhg.max() == pytest.approx(56, abs=4)
    assert hub.trace.released_s - 30.2 == pytest.approx(2.1 + 2 * 2.2 + 0.25, abs=0.3), "holds at 56 and 45 mmHg"
    assert list(decoded(hub)[1]) == [Signal.CUFF]
    assert decoded(hub)[1][Signal.CUFF].max() / 1000 == pytest.approx(hub.trace.mmhg.max() + 3, abs=1), "with its pulse"
    assert hub.statuses[-1].reason == Reason.FINISHED


def test_a_request_alone_shows_that_the_host_is_there_and_a_short_or_unknown_one_is_ignored():
    ignored = Frame(0x83, b"\xaa\x00\x28").encode() + Frame(0x85, b"\xaa\x00\x28\x00").encode()
    script = {20.0: KeepAlive(0, hold_light=True), 30.2: ignored, 31.0: StartSweep(170, 4)}
    hub = SimulatedHub(seconds=37, rewired=NO_ECG).play(script, alive_until_s=0)
    assert hub.trace.first_s(hub.trace.pump > 0) == pytest.approx(31, abs=0.1)
    assert hub.trace.released_s == pytest.approx(36, abs=0.1)


@pytest.mark.parametrize(
    ("fault", "within_s", "reason"),
    [
        ("silent", 0.3, Reason.SENSOR_SILENT),
        ("memory", 0.3, Reason.SENSOR_SILENT),
        ("saturated", 0.3, Reason.SENSOR_SILENT),
        ("stuck", 1.1, Reason.SENSOR_STUCK),
        ("jammed", 3.2, Reason.NO_RISE),
        ("leak", 3.2, Reason.NO_RISE),
        ("lost_host", 5.1, Reason.HOST_LOST),
        ("exception", 0.1, None),
        ("hang", 0.5, None),
    ],
)
def test_a_fault_while_pumping_opens_the_valve_and_is_named(fault, within_s, reason):
    hub = SimulatedHub(seconds=42, fault=fault, at_mmhg=90, rewired=NO_ECG).play(SWEEP)
    assert 0 <= hub.trace.released_s + 0.05 - hub.world.failed_s <= within_s
    assert hub.trace.mmhg[-1] < 15
    assert reason is None or hub.statuses[-1].reason == reason


@pytest.mark.parametrize(
    ("fault", "at_mmhg", "offset_mmhg"),
    [("surge", 150, 0), ("surge", 150, -14), ("jammed", 219, 0), ("jammed", 275, 0)],
)
def test_the_true_pressure_stays_under_300_whatever_is_asked(fault, at_mmhg, offset_mmhg):
    scenario = {"fault": fault, "at_mmhg": at_mmhg, "offset_mmhg": offset_mmhg}
    hub = SimulatedHub(seconds=46, rewired=NO_ECG, **scenario).play({30.2: StartSweep(400, 4)})
    assert 270 < hub.trace.mmhg.max() < 295
    assert hub.trace.mmhg[-1] < 15


def test_the_rest_holds_after_a_brown_out_and_against_a_host_that_keeps_asking():
    hub = SimulatedHub(seconds=75, rewired=NO_ECG).play({float(t_s): StartSweep(50, 6) for t_s in range(1, 75)})
    assert 30 <= hub.trace.first_s(hub.trace.pump > 0) < 30.2
    assert 30 <= np.diff(hub.trace.t_s[hub.trace.mmhg > 15]).max() < 31


@pytest.mark.parametrize(
    "chips",
    [["max30102", "lis3dh"], ["max86150", "mpu6050"], ["max30102", "mpu6500-0x69"], ["max86150", "lis3dh-0x18"]],
)
def test_each_chip_is_found_and_its_samples_keep_to_the_hubs_clock(chips):
    hub = SimulatedHub(seconds=6.3, chips=chips, swing_g=3).play()
    stream, counts = decoded(hub)
    rates_hz = [(Signal.PPG, 200), (Signal.ECG, 200), *((axis, 50) for axis in ACC_SIGNALS)]
    assert [(channel.signal, channel.rate_hz) for channel in stream.channels] == rates_hz
    assert (stream.cuff_status, stream.note, stream.health.lost_samples) == (None, "", 0)
    assert 97_900 < counts[Signal.PPG].min() < 98_200 < 99_900 < counts[Signal.PPG].max() < 100_100
    assert np.ptp(counts[Signal.ECG]) == pytest.approx(9000, rel=0.05)
    assert (set(counts[Signal.ACC_Y]), set(counts[Signal.ACC_Z])) == ({-600}, {800})
    t_s = np.arange(len(counts[Signal.ACC_X])) / 50 + first_hello_s(hub)
    errors = [np.std(counts[Signal.ACC_X] - 3000 * np.sin(4 * np.pi * (t_s + lag_s))) for lag_s in (0, 0.01, 0.02)]
    assert min(errors) < 400, "they are in step to within a sample"


@pytest.mark.parametrize(("chip", "signal"), [("max30102", Signal.PPG), ("mpu6050", Signal.ACC_Z)])
def test_a_chip_that_loses_power_is_a_gap_and_comes_back(chip, signal):
    hub = SimulatedHub(seconds=6.3, chips=["max30102", "mpu6050"])

    def pull_the_plug():
        hub.board.bus.chips[chip].plugged_in = not 2 <= hub.t_s < 3
        if hub.t_s == 2.5:
            hub.board.bus.chips[chip].power_on()
        hub.receive()

    _, counts = decoded(hub.run(pull_the_plug))
    assert 0.18 < np.mean(counts[signal] == MISSING) < 0.3
    assert counts[signal][-1] > 0
    assert all(MISSING not in counts[other] for other in {Signal.PPG, Signal.ACC_Z} - {signal})


def test_a_hello_and_the_cuffs_status_come_at_once_when_asked_for():
    stream, _ = decoded(SimulatedHub(seconds=0.45).play({0.3: AskHello()}))
    assert (len(stream.channels), stream.cuff_status.rest_s) == (2, 30)


def test_a_lead_off_is_marked():
    hub = SimulatedHub(seconds=3.3, lead_off_s=2.1).play()
    ecg, off_at = decoded(hub)[1][Signal.ECG], round(200 * (2.1 - first_hello_s(hub)))
    assert ecg[: off_at - 40].min() > 0, "a whole block is marked"
    assert set(ecg[off_at:]) == {LEAD_OFF}


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"chips": ["mprls-25psi"]}, "25 psi"),
        ({"chips": ["mprls-25psi"], "atmosphere_psi": 8.9}, "25 psi"),
        ({"chips": ["mprls", "lis3dh-0x18"]}, "SDO"),
    ],
)
def test_the_wrong_thing_at_the_pressure_sensors_address_is_named_and_never_pumps(scenario, words):
    hub = SimulatedHub(seconds=2.3, **scenario).play({1.5: StartSweep(170, 4)})
    stream, counts = decoded(hub)
    assert (list(counts), stream.cuff_status.activity) == ([Signal.ECG], CuffActivity.UNFIT)
    assert words in stream.note
    assert not hub.trace.pump.any()


def test_a_wrover_has_the_uart_pins_and_falls_back_to_usb_with_the_old_ones():
    wrover = {"pins": "esp32", "seconds": 2.3, "lacks_pins": [6, 7, 8, 9, 10, 11, 16, 17]}
    assert Signal.CUFF in decoded(SimulatedHub("uart", **wrover).play())[1]
    assert Signal.CUFF in decoded(SimulatedHub("usb", rewired={"tx": 17, "rx": 16}, **wrover).play())[1]


def test_usb_is_silent_unless_a_host_talks_and_a_ctrl_c_inside_a_command_is_data():
    hub = SimulatedHub("usb", seconds=16, rewired={"uart": None}, chips=["max86150", "mpu6050", "mprls"])
    sent_s = []

    def host():
        if hub.t_s in (2, 3):
            hub.send(AskHello() if hub.t_s == 2 else KeepAlive(0x030D))
        sent_s.extend([hub.t_s] * bool(hub.receive()))

    stream, _ = decoded(hub.run(host))
    assert (hub.stopped_s, sent_s[0], sent_s[-1]) == (16, 2.1, pytest.approx(13, abs=0.2))
    assert (stream.health.lost_samples, stream.health.skipped_bytes) == (0, 0)


def test_a_host_that_stops_reading_usb_costs_samples_and_never_holds_the_loop():
    hub = SimulatedHub("usb", seconds=40)

    def host():
        hub.line.reading = not 31 <= hub.t_s < 35
        if hub.t_s % 1 == 0:
            hub.send(StartSweep(170, 4) if hub.t_s == 31 else KeepAlive(0))
        if hub.line.reading:
            hub.receive()

    stream, _ = decoded(hub.run(host))
    assert (hub.world.was_reset, round(hub.trace.mmhg.max(), -1)) == (False, 170)
    assert stream.health.lost_samples > 0
    assert stream.health.bad_frames == 0


@pytest.mark.parametrize(("pins", "watchdog_ms"), [("pico", 8000), ("esp32", 3_600_000)])
def test_mpremote_gets_the_repl_even_in_mid_sweep(pins, watchdog_ms):
    """mpremote sends these four bytes, and then waits for the REPL's answer to the last two."""
    script = SWEEP | {32.0: b"\x03", 33.0: b"\r\x03\r\x01"}
    hub = SimulatedHub("usb", pins, seconds=36, longest_watchdog_ms=watchdog_ms, rewired=NO_ECG).play(script)
    assert (hub.stopped_s, hub.line.to_hub, hub.board.interrupt_byte) == (33, b"\r\x01", 3)
    assert (hub.trace.released_s <= 33, hub.board.watchdog_ms) == (True, watchdog_ms)


def test_a_plain_ctrl_c_stops_a_hub_that_has_no_host():
    assert SimulatedHub("usb", seconds=2).play({1.0: b"\x03"}, alive_until_s=0).stopped_s == 1


def counted(seconds, clock, pause_ms=0):
    """The PPG and the ECG that reach the host, when each sample is the time at which it was taken, in 0.1 ms."""
    hub = SimulatedHub(seconds=seconds, chips=["max30102", "mprls"])
    hub.board.bus.chips["max30102"].clock, chance = clock, np.random.default_rng(0)
    hub.world.ppg_counts = lambda t_s: 100_000 + round(1e4 * t_s)
    hub.world.ecg_counts = lambda t_s: 70_000 + round(1e4 * t_s)
    read = hub.board.bus.readfrom_mem

    def slow_read(*arguments):
        """The bus is never quite on time, and now and then the garbage is collected."""
        hub.world.t_us += int(chance.integers(200)) + 1000 * pause_ms * (chance.random() < 0.01)
        return read(*arguments)

    hub.board.bus.readfrom_mem = slow_read
    return decoded(hub.play())[1]


@pytest.mark.parametrize("clock", [0.97, 0.999, 1, 1.001, 1.03])
@pytest.mark.parametrize("pause_ms", [0, 8])
def test_only_as_many_samples_are_dropped_or_repeated_as_the_chips_clock_needs(clock, pause_ms):
    counts = counted(11, clock, pause_ms)
    ppg, ecg = counts[Signal.PPG][:1900], counts[Signal.ECG][:1900]
    assert np.abs(np.rint(np.diff(ppg) * clock / 50) - 1).mean() <= abs(clock - 1) + 0.002
    assert np.percentile(np.abs(ppg - ecg), 95) < 100
    assert MISSING not in counts[Signal.CUFF]


def test_a_long_pause_is_a_gap_and_every_channel_keeps_its_place():
    counts = counted(11, 1.01, pause_ms=300)
    for signal in (Signal.PPG, Signal.ECG):
        [places] = np.nonzero(counts[signal] != MISSING)
        assert 0.1 < 1 - len(places) / len(counts[signal]) < 0.5
        assert np.ptp(np.percentile(counts[signal][places] - 50 * places, [20, 90])) < 150


def test_a_time_out_is_by_the_clock_however_slow_the_loop_is():
    hub, sent_s = SimulatedHub("usb", seconds=14, rewired={"uart": None}), []
    sleep_us = hub.world.advance
    hub.load("time").sleep_us = lambda duration_us: sleep_us(duration_us + 9000)
    hub.send(AskHello())
    hub.run(lambda: sent_s.extend([hub.t_s] * bool(hub.receive())))
    assert sent_s[-1] == pytest.approx(10, abs=0.3)
