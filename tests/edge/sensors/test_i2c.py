"""`--sensor i2c` on the simulated chips: first on a simulated clock, then through smbus2 and a real thread."""

import ctypes
import errno
import random
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from smbus2 import smbus2

from i2c_rig import Bus, I2cRig, World
from sphygmo_edge import MISSING, InputError, Signal
from sphygmo_edge.hardware import load_board, load_sensor
from sphygmo_edge.pipeline import Pipeline
from sphygmo_edge.sensors.opening import open_source


@pytest.mark.parametrize(
    ("names", "rates_hz"),
    [
        (["max30102"], [202]),
        (["max30102", "lis3dh"], [202, 46, 46, 46]),
        (["max30102", "lis3dh-0x18"], [202, 53.5, 53.5, 53.5]),
        (["max86150", "mpu6050", "mprls"], [198, 198, 52, 52, 52]),
    ],
)
def test_the_true_rates_are_measured_and_the_pulse_is_right(names, rates_hz, bundle):
    rig = I2cRig(*names).run(15)
    assert [channel.rate_hz for channel in rig.timeline.channels] == pytest.approx(rates_hz, rel=0.003)
    assert (rig.timeline.health.lost_samples, rig.timeline.problem) == (0, "")
    assert names[0].upper() in rig.timeline.note
    assert rig.length_s(Signal.PPG) == pytest.approx(15, abs=0.2), "the seconds of measuring are not thrown away"
    blocks = {signal: np.array(counts, np.int32) for signal, counts in rig.counts.items()}
    assert list(Pipeline(rig.timeline.channels, bundle).push(blocks))[-1].pulse_bpm == pytest.approx(72, abs=0.5)


def test_whenever_linux_is_away_each_sample_keeps_its_place_and_the_rest_are_counted_as_lost():
    """The PPG is replaced by a count of the chip's own samples, so that a misplaced one shows."""
    chance = random.Random(3)
    rig = I2cRig("max30102", "mpu6050")
    rig.world.ppg_counts = lambda t_s: 100_000 + round(202 * t_s)
    rig.run(4).stall_s = lambda: chance.choice([0.1, 0.15, 0.2, 0.5, 5]) if chance.random() < 0.01 else 0
    ppg = np.array(rig.run(120).counts[Signal.PPG])
    [places] = np.nonzero(ppg != MISSING)
    slips = np.diff(ppg[places] - places)
    assert 0.2 < np.mean(ppg == MISSING) < 0.8
    assert not slips[np.diff(places) == 1].any(), "no loss goes unmarked"
    assert abs(slips.sum()) < 0.002 * len(ppg)
    assert rig.timeline.health.lost_samples == sum(counts.count(MISSING) for counts in rig.counts.values())
    assert set(rig.counts[Signal.ACC_Z]) == {800, MISSING}, "an overflow does not shift the bytes"


@pytest.mark.parametrize("clock", [0.9, 1.1])
def test_an_accelerometer_whose_clock_drifts_stays_in_step(clock):
    rig = I2cRig("max30102", "lis3dh").run(4)
    rig.bus.chips["lis3dh"].clock *= clock
    assert rig.run(30).length_s(Signal.ACC_X) == pytest.approx(rig.length_s(Signal.PPG), abs=0.2)
    assert rig.timeline.health.lost_samples == 0


@pytest.mark.parametrize("unplugged", [True, False])
@pytest.mark.parametrize(("name", "signal"), [("max86150", Signal.PPG), ("lis3dh", Signal.ACC_Z)])
def test_a_chip_that_loses_its_wire_or_its_power_is_a_gap_and_comes_back(name, signal, unplugged):
    rig = I2cRig("max86150", "lis3dh").run(5)
    chip = rig.bus.chips[name]
    chip.plugged_in = not unplugged
    chip.power_on()
    assert ("does not answer" in rig.run(4).timeline.problem) == (unplugged and signal == Signal.PPG)
    chip.plugged_in = True
    assert (rig.run(3).timeline.problem, rig.counts[signal][-1] > 0) == ("", True)
    assert np.mean(np.equal(rig.counts[signal], MISSING)) * 12 == pytest.approx(4 if unplugged else 0.55, abs=0.2)
    assert [rig.length_s(Signal.PPG), rig.length_s(Signal.ACC_Z)] == pytest.approx([12, 12], abs=0.25)


def test_what_keeps_the_rates_from_being_measured_is_told_or_passed_over():
    rig = I2cRig("max30102", stall_s=lambda: 0.2).run(12)
    assert (rig.timeline.channels, "too busy" in rig.timeline.problem) == (None, True)
    rig.stall_s = lambda: 0
    assert (len(rig.run(4).timeline.channels), rig.timeline.problem) == (1, "")
    rig = I2cRig("max30102", "lis3dh")
    rig.bus.chips["lis3dh"].plugged_in = False
    assert set(rig.run(12).counts[Signal.ACC_X]) == {MISSING}
    assert MISSING not in rig.counts[Signal.PPG]


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Stands in for Linux's i2c-dev under the real smbus2, with the simulated chips on the real clock."""
    world, started_s = World({"seconds": 1e6}), time.monotonic()
    (path := tmp_path / "i2c-1").touch()
    buses = []

    def ioctl(descriptor, request, argument):
        if request == smbus2.I2C_FUNCS:
            return
        assert request == smbus2.I2C_RDWR
        world.t_us = round(1e6 * (time.monotonic() - started_s))
        first, *more = argument.msgs[: argument.nmsgs]
        assert first.flags == 0
        if not more:
            return buses[0].writeto(first.addr, bytes(first))
        assert (more[0].flags, more[0].addr, first.len) == (smbus2.I2C_M_RD, first.addr, 1)
        ctypes.memmove(more[0].buf, buses[0].readfrom_mem(first.addr, bytes(first)[0], more[0].len), more[0].len)
        time.sleep(9e-5 * more[0].len)

    def wire(*names):
        buses[:] = [Bus(world, names)]
        return str(path), buses[0]

    monkeypatch.setattr(smbus2, "ioctl", ioctl)
    return wire


def open_bus(path):
    return open_source(load_sensor("i2c"), path, load_board("pi-4"))


def test_a_slow_model_and_a_busy_processor_do_not_stop_the_draining(kernel):
    """The live loop is away for 0.5 s at a time, three FIFOs' worth, and computes for part of that."""
    path, bus = kernel("max30102", "lis3dh")
    with closing(open_bus(path)) as source:
        ppg, give_up_s = [], time.monotonic() + 120
        while len(ppg) - ppg.count(MISSING) < 1000:
            assert time.monotonic() < give_up_s, source.stream.problem
            busy_until_s = time.monotonic() + 0.2
            while time.monotonic() < busy_until_s:
                pass
            time.sleep(0.3)
            ppg += [count for signal, counts in source.poll() if signal == Signal.PPG for count in counts.tolist()]
        assert source.stream.channels[0].rate_hz == pytest.approx(202, rel=0.02)
        assert ppg.count(MISSING) < len(ppg) / 3, "without the thread, two thirds would be lost"
        with pytest.raises(InputError, match="busy"):
            open_bus(path)
    assert [chip.rate_hz() for chip in bus.chips.values()] == [0, 0], "the lights are off"
    assert "i2c" not in [thread.name for thread in threading.enumerate()]


def test_what_is_wrong_with_the_chips_is_named(kernel):
    with pytest.raises(InputError, match="no MAX30102 or MAX86150 answers"):
        open_bus(kernel("lis3dh", "mprls")[0])
    path, bus = kernel("max30102")
    bus.chips["max30102"].part_id = 0x11
    with pytest.raises(InputError, match="MAX30100"):
        open_bus(path)


def test_what_is_wrong_with_the_bus_is_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="turn I2C on"):
        open_bus(str(tmp_path / "i2c-1"))
    with pytest.raises(InputError, match="not an I2C bus"):
        open_bus("/dev/null")

    def refuse(self, device):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(smbus2.SMBus, "open", refuse)
    with pytest.raises(InputError, match="i2c group"):
        open_bus("/dev/null")


def test_the_lights_are_swapped_only_where_they_can_be(kernel):
    board = load_board("pi-4")
    with closing(open_source(load_sensor("i2c"), kernel("max30102")[0], board, swap_lights=True)) as source:
        assert source._chips[0].swap_lights
    with pytest.raises(InputError, match="is a MAX86150"):
        open_source(load_sensor("i2c"), kernel("max86150")[0], board, swap_lights=True)
    for sensor in (load_sensor("hub"), None):
        with pytest.raises(InputError, match=r"pins\.json"):
            open_source(sensor, "-", board, swap_lights=True)


def test_a_baud_rate_is_refused_for_the_bus():
    with pytest.raises(InputError, match="--baud does not apply"):
        open_source(None, "/dev/i2c-1", load_board("pi-4"), 9600)
