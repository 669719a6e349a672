"""Sweeps that the firmware's own cuff.py makes, with any pump, valve, cuff and leak, on a simulated arm."""

from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from hub_rig import FIRMWARE, importer
from sphygmo_edge import Channel, Signal
from sphygmo_edge.channels import to_counts
from sphygmo_edge.cuff.methods import maximum_amplitude
from sphygmo_edge.cuff.sweep_detector import SweepDetector
from sphygmo_edge.signals.front_end import Batch, CuffLane
from sphygmo_train.models.cuff.arm import Arm

SHAPES = {
    "plain": ([0, 0.15, 0.4, 1], [0, 1, 0.4, 0]),
    "notched": ([0, 0.1, 0.3, 0.4, 1], [0, 1, 0.25, 0.45, 0]),
    "late peak": ([0, 0.1, 0.28, 0.45, 1], [0, 0.7, 1, 0.45, 0]),
    "narrow": ([0, 0.08, 0.25, 1], [0, 1, 0.15, 0]),
}
"""The share of the pulse pressure against the share of a beat."""


@dataclass(frozen=True)
class Parts:
    """`valve_s` is the time constant with which the cuff empties. Half the `size` doubles the pulses."""

    valve_s: float = 0.9
    pump_mmhg_per_s: float = 25
    size: float = 1
    leak_mmhg_per_s: float = 0
    """At 100 mmHg."""


@dataclass(frozen=True)
class Wearer:
    sbp_mmhg: float = 121
    dbp_mmhg: float = 81
    bpm: float = 72
    shape: str = "plain"
    arm: Arm = field(default_factory=Arm)

    def arterial_mmhg(self, t_s, rng):
        """The beats' lengths vary by a few per cent, and breathing moves the pressure."""
        starts_s = np.cumsum(60 / self.bpm * rng.normal(1, 0.03, 800)) - 2 - rng.random()
        share = np.interp(np.interp(t_s, starts_s, np.arange(800)) % 1, *SHAPES[self.shape])
        return self.dbp_mmhg + (self.sbp_mmhg - self.dbp_mmhg) * share + np.sin(1.5 * t_s + 7 * rng.random())


def sweep_mmhg(parts, wearer, seed=0, top_mmhg=170, stop_s=200):
    """What the sensor gives, 100 times a second, from before the pump starts until the cuff is slack."""
    rng, pins = np.random.default_rng(seed), {}
    load = importer(FIRMWARE, {"machine": SimpleNamespace(WDT=lambda timeout: None, Pin=None)})
    cuff = load("cuff").Cuff(*(SimpleNamespace(value=lambda level, i=i: pins.update({i: level})) for i in range(2)))
    for step in range(31):
        cuff.tick(1000, step % 2 / 100)
    cuff.note_host()
    cuff.start(top_mmhg, 4)
    arterial_mmhg, sensed, air_mmhg = wearer.arterial_mmhg(np.arange(20_000) / 100, rng), [0.0] * 200, 0.0
    while air_mmhg > 1 or cuff.status()[0] in (2, 3):
        # The air is worked out for some seconds ahead, and used for as long as the pump and the valve stay as they are.
        before = pump, shut = tuple(pins.values())
        loss_per_s = parts.leak_mmhg_per_s / 100 + (not shut) / parts.valve_s + 1e-6
        limit_mmhg = pump * parts.pump_mmhg_per_s / loss_per_s
        air = limit_mmhg + (air_mmhg - limit_mmhg) * np.exp(-loss_per_s * np.arange(1, 251) / 100)
        pulses = wearer.arm.cuff_mmhg(air, arterial_mmhg[len(sensed) :][:250]) - air
        for air_mmhg, mmhg in zip(air, air + pulses / parts.size + rng.normal(0, 0.03, 250), strict=True):  # noqa: B007
            cuff.note_host()
            cuff.tick(10, sensed[-1])  # The sensor's answer is one sample old.
            sensed.append(float(mmhg))
            if len(sensed) >= 100 * stop_s:
                cuff.release()
            if tuple(pins.values()) != before:
                break
    return np.array(sensed + [0.0] * 300)


def result_of(cuff_mmhg):
    """What a live monitor makes of it."""
    channel, counts, detector = Channel(Signal.CUFF, 100), to_counts(1000 * cuff_mmhg), SweepDetector(maximum_amplitude)
    seconds = CuffLane(channel).seconds(Batch.of(channel, counts, 0, len(counts) // 100))
    [result] = filter(None, map(detector.process, seconds))
    return result
