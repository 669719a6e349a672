"""The controller and the stores together, under random keys, unplugging, clock steps, resets and restarts."""

import random

import pytest

from rig import Rig
from sphygmo_edge import Reading
from sphygmo_edge.device.cuff_plan import HIGHEST_TOP_MMHG
from sphygmo_edge.device.hooks import CuffReading
from sphygmo_edge.pipeline import Options
from sphygmo_edge.sensors.hub.messages import ReleaseCuff

EXPIRY_S, EVERY_S = 80, 120
_SLACK_S = 4
"""The rig moves in whole seconds, and a lag of 2 s is not yet taken for lost time."""


class Day:
    """Keeps its own account of what is true, apart from anything that the instrument believes."""

    def __init__(self, seed, bundle, folder):
        self.random, self.bundle, self.folder = random.Random(seed), bundle, folder
        self.rig = Rig(cuff=True)
        self.true_s, self.cuff_at_s, self.stopped_at_s, self.pressures = 0, None, None, 0
        self.start()

    def start(self):
        options = Options(expiry_s=EXPIRY_S, check_wearer=self.random.random() < 0.3)
        self.rig.start(self.bundle, state_folder=self.folder, cuff_every_s=EVERY_S, options=options)
        self.stopped_at_s = None

    def check(self, act):
        before, sweeps = len(self.rig.events), len(self.rig.sweeps)
        act()
        for event in self.rig.events[before:]:
            if isinstance(event, CuffReading):
                self.cuff_at_s = self.true_s
            elif isinstance(event, Reading) and event.sbp_mmhg is not None:
                self.pressures += 1
                assert self.true_s - self.cuff_at_s <= EXPIRY_S + _SLACK_S, "a pressure on an expired calibration"
        for _, top_mmhg in self.rig.sweeps[sweeps:]:
            assert top_mmhg <= HIGHEST_TOP_MMHG
            assert self.stopped_at_s is None or self.true_s - self.stopped_at_s >= EVERY_S - _SLACK_S, "after a stop"

    def wear(self):
        for _ in range(self.random.choice([2, 12, 25])):
            self.true_s += 1
            self.check(lambda: self.rig.play(1))

    def type_a_reading(self):
        self.check(lambda: self.rig.press(f"\x1b{self.random.randint(100, 250)}/{self.random.randint(60, 89)}\r"))

    def press_keys(self):
        keys = "".join(self.random.choices("msssc12/ \r\x02\x1b[Aw", k=self.random.randint(1, 4)))
        for key in keys:
            commands = len(self.rig.commands)
            self.stopped_at_s = self.true_s if key == "s" else None if key == "m" else self.stopped_at_s
            self.check(lambda key=key: self.rig.press(key))
            assert key != "s" or self.rig.commands[commands][1] == ReleaseCuff()

    def unplug(self):
        self.true_s += (seconds := self.random.choice([3, 10, 70, 5000]))
        self.check(lambda: self.rig.unplug(seconds, counted=self.random.random() < 0.5))

    def sleep(self):
        self.true_s += (seconds := self.random.choice([5, 60, 70_000]))
        self.rig.clock.advance(seconds)
        self.rig.counter_s += seconds * self.random.randint(0, 1)

    def step_the_clock(self):
        self.rig.clock.unix += self.random.choice([-300_000, -50, 50, 300_000])
        self.rig.clock.set = True
        self.wear()

    def reset_the_hub(self):
        self.true_s += 1
        self.check(lambda: self.rig.unplug(1))

    def restart(self):
        if quits := self.random.random() < 0.6:
            sweeps = len(self.rig.sweeps)
            self.rig.press("q")
            self.rig.runtime.run()
            self.rig.press("m")
            assert (self.rig.play(2), len(self.rig.sweeps)) == ([], sweeps), "a sweep or a reading after a quit"
            assert self.rig.commands[-1][1] == ReleaseCuff()
            self.true_s += 2
        self.rig.end(cleanly=quits)
        self.rig.wearer.obey(ReleaseCuff())  # The hub lets go when its host falls silent.
        self.true_s += (off_s := self.random.choice([1, 30, 70, 5000]))
        if self.random.random() < 0.5:
            self.rig.clock.reboot(off_s, has_battery=self.random.random() < 0.5 and self.rig.clock.set)
        else:
            self.rig.clock.advance(off_s)
        self.start()


ACTS = [Day.wear] * 7 + [Day.type_a_reading] * 3 + [Day.press_keys] * 3 + [Day.restart] * 2
ACTS += [Day.unplug, Day.sleep, Day.step_the_clock, Day.reset_the_hub]


def live(seed, bundle, folder, acts=60):
    day = Day(seed, bundle, folder)
    for act in day.random.choices(ACTS, k=acts):
        act(day)
    day.rig.close()
    return day.pressures


@pytest.fixture
def short_fills(monkeypatch):
    monkeypatch.setattr("sphygmo_edge.sensors.hub.stream.MAX_GAP_MS", 12_000)


def test_the_cuff_obeys_and_no_pressure_outlives_its_calibration(bundle, tmp_path, short_fills):
    pressures = [live(seed, bundle, tmp_path / str(seed)) for seed in range(8)]
    assert sum(pressures) > 200, "the days must show pressures, or they test nothing"
