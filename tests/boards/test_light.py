"""The optical chip's light, on the hub and on a Pi's own bus."""

import numpy as np
import pytest

from hub_rig import SimulatedHub
from i2c_rig import I2cRig
from sphygmo_edge import Status
from sphygmo_edge.pipeline import Pipeline
from sphygmo_edge.sensors.hub.frames import Frame
from sphygmo_edge.sensors.hub.messages import KeepAlive, StartSweep
from sphygmo_edge.sensors.hub.stream import HubStream
from sphygmo_host.doctor import judge_lights

NO_ECG = {"ecg": None}


def listen(where, chip, seconds, rewired=None, **scenario):
    """The timeline, and the counts of each signal."""
    if where == "i2c":
        rig = I2cRig(chip, **scenario).run(seconds)
        return rig.timeline, rig.counts
    hub = SimulatedHub(seconds=seconds, chips=[chip], rewired=NO_ECG | (rewired or {}), **scenario).play()
    stream, counts = HubStream(), {}
    for signal, block in stream.feed(hub.heard):
        counts.setdefault(signal, []).extend(block.tolist())
    return stream, counts


def changes_s(seconds, act, chips=("max30102",)):
    """When the hub changed its light, while `act` was given the hub ten times a second."""
    hub, currents = SimulatedHub(seconds=seconds, chips=list(chips), rewired=NO_ECG), []

    def host():
        act(hub)
        currents.append(hub.board.bus.chips["max30102"].register(0x0D))

    hub.run(host)
    return (np.flatnonzero(np.diff(currents)) / 10).round().tolist()


@pytest.mark.parametrize("where", ["hub", "i2c"])
@pytest.mark.parametrize(
    ("chip", "returned"), [("max30102", 0.1), ("max30102", 1), ("max30102", 6), ("max86150", 0.3), ("max86150", 9)]
)
def test_the_light_is_set_over_a_thirtyfold_range_and_the_pulse_is_then_right(where, chip, returned, bundle):
    timeline, counts = listen(where, chip, 22, returned_light=returned)
    assert {report.steps for report in timeline.lights} == {timeline.lights[-1].steps}
    assert 25 <= timeline.lights[-1].level_percent < 95
    blocks = {signal: np.array(values, np.int32) for signal, values in counts.items()}
    readings = list(Pipeline(timeline.channels, bundle).push(blocks))
    assert readings[-1].status == Status.UNCALIBRATED
    assert all(abs(reading.pulse_bpm - 72) < 2 for reading in readings if reading.pulse_bpm)


def test_a_usable_level_and_a_sensor_that_is_off_the_skin_are_left_alone():
    def act(hub):
        hub.world.scenario["returned_light"] = [1, 0.01, 0.45, 2.3][min(int(hub.t_s / 5), 3)]

    assert changes_s(20, act) == []


def test_a_level_that_keeps_changing_is_followed_only_once_a_minute():
    def act(hub):
        hub.world.scenario["returned_light"] = 2 if 10 < hub.t_s < 75 else 0.2

    assert changes_s(70, act) == pytest.approx([4, 63, 65, 67], abs=1), "the light of a saturated chip is halved"


def test_the_light_stays_while_the_host_calibrates_and_while_the_hub_sweeps():
    other_flags = Frame(0x82, b"\0\0\0\0\xfe\xff").encode()

    def calibrate(hub):
        hub.world.scenario["returned_light"] = 0.2
        if hub.t_s % 1 == 0.5:
            hub.send(KeepAlive(0, hold_light=True) if hub.t_s < 10 else other_flags)

    def sweep(hub):
        hub.world.scenario["returned_light"] = 0.2 if hub.t_s > 31 else 1
        if hub.t_s % 1 == 0.5:
            hub.send(StartSweep(70, 4) if hub.t_s == 30.5 else KeepAlive(0))

    assert changes_s(17, calibrate) == [14]
    [changed_s] = changes_s(50, sweep, ["max30102", "mprls"])
    assert changed_s > 42, "the sweep takes 12 s"


def test_the_light_on_a_pis_bus_can_be_held():
    rig = I2cRig("max30102", returned_light=0.2)
    for _ in range(6):
        rig.readers[0].hold_light()
        rig.run(1)
    assert (rig.timeline.lights[-1].steps, rig.run(8).timeline.lights[-1].steps > 200) == (36, True)


@pytest.mark.parametrize(
    ("where", "swapped", "chosen", "cure"),
    [
        ("hub", False, False, None),
        ("hub", True, True, None),
        ("hub", True, False, '"swap_lights": true'),
        ("hub", False, True, '"swap_lights": false'),
        ("i2c", True, False, "--swap-lights"),
    ],
)
def test_the_doctor_tells_red_from_infrared(where, swapped, chosen, cure):
    timeline, _ = listen(where, "max30102", 9, {"swap_lights": chosen}, swapped=swapped)
    level, colours = judge_lights(timeline.lights, timeline.takes_commands)
    assert (level.ok, colours.ok) == (True, cure is None)
    assert (cure or "") in colours.words
