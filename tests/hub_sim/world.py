"""A person, a cuff and a clock, for the firmware to run against. This folder runs in MicroPython and in CPython."""

import math
import random

SBP_MMHG, DBP_MMHG = 124, 78


class Ended(BaseException):
    """The scenario's time is over, or the watchdog has reset the board."""


class World:
    """`scenario` is a dictionary. Its `fault` sets in, for good, when the cuff first reaches `at_mmhg`."""

    def __init__(self, scenario):
        random.seed(1)
        self.scenario = scenario
        self.t_us = 0
        self.air_mmhg = 0.0
        self.pump = self.valve_shut = 0
        self.watchdog_due_us = self.failed_s = None
        self.was_reset = False
        self.host = None
        """Called ten times a second, to let the other end of the wire act."""
        self.trace = []
        """The time, the air's pressure, the pump and the valve, every 50 ms."""

    def is_fault(self, name):
        return self.failed_s is not None and self.scenario.get("fault") == name

    def advance(self, duration_us):
        scenario = self.scenario
        flow = scenario.get("pump_mmhg_per_s", 25) * self.pump
        if self.is_fault("surge") and self.valve_shut:
            flow += 60
        if not self.valve_shut and not self.is_fault("clog"):
            flow -= self.air_mmhg / 0.9
        if self.is_fault("leak"):
            flow = min(flow, 0)
        self.air_mmhg = max(self.air_mmhg + flow * duration_us / 1e6, 0)
        before_us, self.t_us = self.t_us, self.t_us + duration_us
        if self.failed_s is None and self.air_mmhg >= scenario.get("at_mmhg", 999):
            self.failed_s = self.t_us / 1e6
        if self.t_us // 50_000 != before_us // 50_000:
            self.trace.append((self.t_us / 1e6, self.air_mmhg, self.pump, self.valve_shut))
        if self.t_us // 100_000 != before_us // 100_000 and self.host:
            self.host()
        if self.watchdog_due_us is not None and self.t_us > self.watchdog_due_us:
            self.pump = self.valve_shut = 0  # A reset lets the pins go.
            self.was_reset = True
            raise Ended
        if self.t_us >= scenario["seconds"] * 1_000_000:
            raise Ended

    def settle(self):
        """Let the rest of the scenario's time pass after the firmware has stopped."""
        self.watchdog_due_us = self.host = None
        try:
            while True:
                self.advance(25_000)
        except Ended:
            pass

    def pulse(self, t_s):
        phase = (t_s - 0.2) * self.scenario.get("bpm", 72) / 60 % 1
        return phase / 0.15 if phase < 0.15 else 1 - 2.4 * (phase - 0.15) if phase < 0.4 else (1 - phase) / 1.5

    def ppg_counts(self, t_s):
        open_share = min(max((120 - self.air_mmhg) / 60, 0), 1)
        return round(100_000 - 2000 * self.pulse(t_s) * open_share + 6 * random.random())

    def ecg_counts(self, t_s):
        since_s = t_s % (60 / self.scenario.get("bpm", 72))
        return round(9000 * math.exp(-(((since_s - 0.05) / 0.015) ** 2)) - 2000 + 40 * random.random())

    def acceleration_g(self, t_s):
        """A tilted wrist, which may swing along its first axis twice a second."""
        return self.scenario.get("swing_g", 0) * math.sin(4 * math.pi * t_s), -0.6, 0.8

    def cuff_mmhg(self):
        """The air's pressure with the pulses of Babbs's artery, the sensor's offset, and noise."""
        inside_mmhg = DBP_MMHG + (SBP_MMHG - DBP_MMHG) * self.pulse(self.t_us / 1e6) - self.air_mmhg
        share = (
            math.exp(0.11 * inside_mmhg) if inside_mmhg < 0 else 1 + 0.11 / 0.03 * (1 - math.exp(-0.03 * inside_mmhg))
        )
        pulse_mmhg = 0.8 * share * min(self.air_mmhg / 20, 1)
        return self.air_mmhg + pulse_mmhg + self.scenario.get("offset_mmhg", 0) + 0.04 * random.random()
