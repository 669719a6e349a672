"""A person, a cuff and a clock, for the firmware to run against in MicroPython. It prints the cuff's state."""

import json
import math
import random
import sys

scenario = json.loads(sys.argv[1])
SBP_MMHG, DBP_MMHG, BEAT_S = 124, 78, 60 / 72


class Ended(BaseException):
    pass


class World:
    def __init__(self):
        self.t_us = 0
        self.air_mmhg = 0.0
        self.outputs = {}
        self.watchdog_due_us = None
        self.failed = False
        self.each_second = None

    def is_fault(self, name):
        """The scenario's fault sets in, for good, when the cuff first reaches its pressure."""
        self.failed = self.failed or self.air_mmhg >= scenario.get("at_mmhg", 999)
        return self.failed and scenario.get("fault") == name

    def advance(self, duration_us):
        pump, valve_shut = self.outputs.get("pump", 0), self.outputs.get("valve", 0)
        flow = 25 * pump
        if self.is_fault("surge") and valve_shut:
            flow += 60
        if not valve_shut and not (self.is_fault("clog") and self.t_us < 160_000_000):
            flow -= self.air_mmhg / 0.9
        if self.is_fault("leak"):
            flow = min(flow, 0)
        self.air_mmhg = max(self.air_mmhg + flow * duration_us / 1e6, 0)
        before_us, self.t_us = self.t_us, self.t_us + duration_us
        if self.t_us // 50_000 != before_us // 50_000:
            print(json.dumps([self.t_us / 1e6, self.air_mmhg, pump, valve_shut, self.failed]))
        if self.t_us // 1_000_000 != before_us // 1_000_000 and self.each_second:
            self.each_second()
        if self.watchdog_due_us is not None and self.t_us > self.watchdog_due_us:
            self.outputs = {}  # a reset lets the pins go
            raise Ended
        if self.t_us >= scenario["seconds"] * 1_000_000:
            raise Ended

    def pulse(self, t_s):
        phase = (t_s - 0.2) / BEAT_S % 1
        return phase / 0.15 if phase < 0.15 else 1 - 2.4 * (phase - 0.15) if phase < 0.4 else (1 - phase) / 1.5

    def ppg_counts(self, t_s):
        return round(
            100_000 - 2000 * self.pulse(t_s) * min(max((120 - self.air_mmhg) / 60, 0), 1) + 6 * random.random()
        )

    def ecg_counts(self, t_s):
        return round(9000 * math.exp(-(((t_s % BEAT_S - 0.05) / 0.015) ** 2)) - 2000 + 40 * random.random())

    def cuff_mmhg(self):
        """Babbs's artery."""
        inside_mmhg = DBP_MMHG + (SBP_MMHG - DBP_MMHG) * self.pulse(self.t_us / 1e6) - self.air_mmhg
        share = (
            math.exp(0.11 * inside_mmhg) if inside_mmhg < 0 else 1 + 0.11 / 0.03 * (1 - math.exp(-0.03 * inside_mmhg))
        )
        return self.air_mmhg + 0.8 * share * min(self.air_mmhg / 20, 1) + 0.04 * random.random()


world = World()
