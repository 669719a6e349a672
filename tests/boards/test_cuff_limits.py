"""The firmware's cuff.py and safety.py alone, to the edge of each limit. The sensor's answers are scripted."""

from types import SimpleNamespace

import pytest

from hub_rig import FIRMWARE, importer
from sphygmo_edge.sensors.hub.cuff_status import CuffActivity, Reason


class Bench:
    """Time passes in the hub's steps of 10 ms, and the host is heard at each unless a test says otherwise."""

    def __init__(self, rest_mmhg=0.0):
        self.pump = self.shut = None
        self.longest_watchdog_ms = 2**31
        self.watchdogs_ms, self.fed, self.noise, self.host_alive = [], 0, 1e-6, True
        load = importer(FIRMWARE, {"machine": SimpleNamespace(WDT=self.watchdog, Pin=None)})
        pins = (SimpleNamespace(value=lambda level, name=name: setattr(self, name, level)) for name in ("pump", "shut"))
        self.cuff = load("cuff").Cuff(*pins)
        if rest_mmhg is not None:
            self.hold(rest_mmhg, 30_000, step_ms=100)

    def watchdog(self, timeout):
        if timeout > self.longest_watchdog_ms:
            raise ValueError
        self.watchdogs_ms.append(timeout)
        return SimpleNamespace(feed=lambda: setattr(self, "fed", self.fed + 1))

    def tick(self, mmhg, step_ms=10):
        if self.host_alive:
            self.cuff.note_host()
        self.cuff.tick(step_ms, mmhg)

    def hold(self, mmhg, duration_ms, step_ms=10):
        """Every second value is a hair lower, because a sensor that repeats itself counts as stuck."""
        for left in reversed(range(duration_ms // step_ms)):
            self.tick(None if mmhg is None else mmhg - self.noise * (left % 2), step_ms)

    def pump_to(self, mmhg, top_mmhg=280, rate=4):
        self.cuff.start(top_mmhg, rate)
        for step in range(1, mmhg + 1):
            self.tick(step)
        return self

    def ms_until(self, done, mmhg_at):
        """Feed the pressure that `mmhg_at` gives for each time, until `done`."""
        for t_ms in range(10, 200_000, 10):
            mmhg = mmhg_at(t_ms)
            self.tick(None if mmhg is None else mmhg - self.noise * (t_ms // 10 % 2))
            if done():
                return t_ms
        raise AssertionError("it never happened")

    def ms_until_released(self, mmhg_at):
        t_ms = self.ms_until(lambda: self.activity not in (CuffActivity.PUMPING, CuffActivity.MEASURING), mmhg_at)
        assert (self.pump, self.shut) == (False, False)
        return t_ms, self.reason

    @property
    def activity(self):
        return self.cuff.status()[0]

    @property
    def reason(self):
        return self.cuff.status()[1]


def test_both_ends_of_the_wire_use_the_same_numbers():
    load = importer(FIRMWARE, {"machine": SimpleNamespace(WDT=None, Pin=None)})
    assert all(getattr(load("cuff"), activity.name) == activity for activity in CuffActivity)
    assert all(getattr(load("safety"), reason.name) == reason for reason in Reason if reason != Reason.UNKNOWN)


def test_every_boot_starts_with_the_valve_open_and_a_whole_rest():
    bench = Bench(rest_mmhg=None)
    assert (bench.pump, bench.shut, bench.cuff.status()) == (False, False, (CuffActivity.RESTING, Reason.NONE, 0, 30))
    bench.hold(15, 29_000, step_ms=100)
    assert bench.cuff.status() == (CuffActivity.RESTING, Reason.NONE, 0, 1)
    bench.hold(15, 999, step_ms=1)
    assert bench.cuff.status() == (CuffActivity.RESTING, Reason.NONE, 0, 1)
    bench.tick(14, 1)
    assert bench.cuff.status() == (CuffActivity.READY, Reason.NONE, 0, 0)
    bench.hold(0, 2000)
    assert bench.cuff.status() == (CuffActivity.READY, Reason.NONE, 0, 0)


@pytest.mark.parametrize(
    "disturb",
    [
        lambda bench: bench.tick(15.01),
        lambda bench: bench.hold(None, 200),
        lambda bench: (bench.cuff.start(170, 4), bench.cuff.release()),
        lambda bench: (bench.cuff.start(170, 4), bench.hold(0, 1000), bench.cuff.release()),
    ],
)
def test_a_squeeze_a_blind_spell_or_any_sweep_starts_the_rest_again(disturb):
    bench = Bench()
    disturb(bench)
    assert bench.ms_until(lambda: bench.activity == CuffActivity.READY, lambda t_ms: 1) == 30_000


def test_a_request_during_the_rest_is_answered_and_waits_for_its_end():
    bench = Bench(rest_mmhg=None)
    bench.cuff.start(100, 4)
    assert bench.cuff.status() == (CuffActivity.RESTING, Reason.NOT_RESTED, 1, 30)
    assert bench.ms_until(lambda: bench.pump, lambda t_ms: 0) == 30_000
    assert bench.cuff.status()[2] == 1
    bench.tick(100)
    assert bench.ms_until_released(lambda t_ms: 0)[1] == Reason.FINISHED
    bench.hold(0, 40_000, step_ms=100)
    assert bench.activity == CuffActivity.READY, "one request is one sweep"


@pytest.mark.parametrize("cause", ["release", "lost host", "silent sensor"])
def test_a_waiting_request_is_forgotten(cause):
    bench = Bench(rest_mmhg=None)
    bench.cuff.start(100, 4)
    if cause == "release":
        bench.cuff.release()
    bench.host_alive = cause != "lost host"
    bench.hold(None if cause == "silent sensor" else 0, 5000)
    bench.host_alive = True
    bench.hold(0, 31_000, step_ms=100)
    assert (bench.activity, bench.watchdogs_ms) == (CuffActivity.READY, [])


@pytest.mark.parametrize(
    ("mmhg", "after_ms", "reason"),
    [
        (None, 200, Reason.SENSOR_SILENT),
        (0, 1000, Reason.SENSOR_STUCK),
        (-15.01, 10, Reason.OFFSET),
        (15.01, 15_000, Reason.NOT_SLACK),
    ],
)
def test_an_unfit_hub_says_why_and_does_not_pump(mmhg, after_ms, reason):
    bench = Bench()
    bench.noise *= reason != Reason.SENSOR_STUCK
    assert bench.ms_until(lambda: bench.activity == CuffActivity.UNFIT, lambda t_ms: mmhg) == after_ms
    assert bench.reason == reason
    bench.cuff.start(170, 4)
    assert (bench.pump, bench.shut, bench.cuff.status()[:3]) == (False, False, (CuffActivity.UNFIT, reason, 1))
    bench.noise = 1e-6
    bench.hold(-14, 31_000, step_ms=100)
    bench.tick(-15)
    assert bench.cuff.status()[:2] == (CuffActivity.READY, reason)


def test_a_cuff_has_15_s_to_empty_however_long_the_sweep_was():
    bench = Bench().pump_to(100, top_mmhg=100)
    bench.hold(100, 2000)
    bench.cuff.release()
    assert bench.cuff.status()[:3] == (CuffActivity.RESTING, Reason.ASKED, 1)
    assert bench.ms_until(lambda: bench.activity == CuffActivity.UNFIT, lambda t_ms: 100) == 15_000


@pytest.mark.parametrize(("asked_rate", "step_mmhg"), [(0.1, 4.4), (4, 8.8), (99, 13.2)])
def test_a_sweep_pumps_holds_steps_down_and_lets_go(asked_rate, step_mmhg):
    bench = Bench().pump_to(59, top_mmhg=60, rate=asked_rate)
    assert (bench.pump, bench.shut, bench.activity) == (True, True, CuffActivity.PUMPING)
    assert (bench.cuff.is_sweeping, Bench().cuff.is_sweeping) == (True, False)
    bench.cuff.start(200, 4)
    mmhg = 60
    while mmhg >= 35:
        bench.tick(mmhg)
        assert (bench.pump, bench.shut, bench.activity) == (False, True, CuffActivity.MEASURING)
        assert bench.ms_until(lambda: not bench.shut, lambda t_ms, mmhg=mmhg: mmhg) == 2200
        mmhg -= step_mmhg + 1e-9
        bench.tick(mmhg + 0.001)
        assert (bench.pump, bench.shut) == (False, False)
        assert bench.activity == (CuffActivity.MEASURING if mmhg >= 35 else CuffActivity.RESTING)
    assert bench.cuff.status()[1:3] == (Reason.FINISHED, 1)


@pytest.mark.parametrize(("top_mmhg", "activity"), [(46, CuffActivity.MEASURING), (45.9, CuffActivity.RESTING)])
def test_the_last_step_is_at_35_mmhg_or_more(top_mmhg, activity):
    bench = Bench().pump_to(46, top_mmhg, rate=5)
    bench.hold(46, 2200)
    bench.tick(35)
    assert (bench.activity, bench.shut) == (activity, activity == CuffActivity.MEASURING)


@pytest.mark.parametrize(("offset_mmhg", "zero_mmhg"), [(0, 0), (12, 0), (-12, -12)])
def test_the_highest_pressures_hold_and_no_zero_loosens_them(offset_mmhg, zero_mmhg):
    bench = Bench(offset_mmhg).pump_to(279 + zero_mmhg, top_mmhg=65_535)
    assert bench.pump
    bench.tick(280 + zero_mmhg)
    bench.tick(289.99 + zero_mmhg)
    assert (bench.pump, bench.shut) == (False, True)
    bench.tick(290 + zero_mmhg)
    assert (bench.pump, bench.shut, bench.reason) == (False, False, Reason.OVER_PRESSURE)
    bench.hold(15.01 + zero_mmhg, 1000)
    assert bench.cuff.status()[3] == 30, "this is not slack"


def test_the_time_limit():
    bench = Bench()
    bench.cuff.start(280, 4)
    assert bench.ms_until_released(lambda t_ms: t_ms / 1000) == (165_000, Reason.TIME_LIMIT)


def test_a_lost_host_a_silent_sensor_and_a_stuck_one():
    bench = Bench().pump_to(100)
    bench.host_alive = False
    assert bench.ms_until_released(lambda t_ms: 100 + t_ms / 100) == (4990, Reason.HOST_LOST)
    assert Bench().pump_to(100).ms_until_released(lambda t_ms: None) == (200, Reason.SENSOR_SILENT)
    bench = Bench().pump_to(100)
    bench.noise = 0
    assert bench.ms_until_released(lambda t_ms: 100) == (1000, Reason.SENSOR_STUCK)


@pytest.mark.parametrize("since", ["boot", "the last word"])
@pytest.mark.parametrize(
    ("mmhg", "limit_ms", "reason"),
    [(None, 200, Reason.SENSOR_SILENT), (0, 1000, Reason.SENSOR_STUCK), (20, 15_000, Reason.NOT_SLACK)],
)
def test_the_timers_are_right_to_the_millisecond(since, mmhg, limit_ms, reason):
    bench = Bench(None if since == "boot" else 0)
    bench.tick(21 if mmhg == 20 else mmhg, limit_ms - 1)
    assert bench.activity != CuffActivity.UNFIT
    bench.tick(mmhg, 1)
    assert bench.cuff.status()[:2] == (CuffActivity.UNFIT, reason)


@pytest.mark.parametrize("timer", ["host", "sweep", "hold", "rest"])
def test_a_sweeps_timers_are_right_to_the_millisecond(timer):
    bench = Bench()
    bench.cuff.start(10, 4)
    bench.tick(20, 0)
    if timer == "rest":
        bench.cuff.release()
        bench.tick(20, 0)
    bench.cuff.note_host()
    bench.host_alive = timer != "host"
    if timer in ("host", "sweep"):
        bench.cuff._state_ms = -(10**6)  # The hold does not end.
    before = bench.activity
    bench.cuff.tick({"host": 4999, "sweep": 0, "hold": 2199, "rest": 29_999}[timer], 1)
    for step in range(165 if timer == "sweep" else 0):
        bench.tick(2 + step % 2, 1000 - (step == 0))
    assert bench.activity == before
    bench.tick(4, 1)
    assert bench.activity != before


def test_a_step_that_does_not_fall():
    bench = Bench().pump_to(100, top_mmhg=100)
    assert bench.ms_until_released(lambda t_ms: 100) == (2200 + 6000, Reason.NO_FALL)


@pytest.mark.parametrize(("mmhg", "window_ms"), [(220, 2500), (221, 600)])
def test_a_pump_that_shows_no_rise_is_stopped_and_sooner_at_a_high_pressure(mmhg, window_ms):
    t_ms, reason = Bench().pump_to(mmhg).ms_until_released(lambda t_ms: mmhg)
    assert (window_ms - 70 <= t_ms <= window_ms, reason) == (True, Reason.NO_RISE)


@pytest.mark.parametrize(("rise_mmhg", "after_ms"), [(0, 2500), (1.99, 2500), (2, 2520)])
def test_the_rise_that_proves_the_pump_is_judged_afresh_in_each_sweep(rise_mmhg, after_ms):
    bench = Bench()
    bench.cuff.start(170, 4)
    bench.hold(-10, 1000)
    bench.cuff.release()
    bench.hold(0, 30_000, step_ms=100)
    bench.cuff.start(170, 4)
    bench.noise = -(2**-20)
    released = bench.ms_until_released(lambda t_ms: 1 + (rise_mmhg if t_ms > 20 else bench.noise))
    assert released == (after_ms, Reason.NO_RISE)


@pytest.mark.parametrize("beat_ms", [400, 830, 1500])
def test_heartbeats_do_not_pass_for_the_pump_and_do_not_stop_a_slow_one(beat_ms):
    def pulse_mmhg(t_ms):
        return 4 * max(1 - abs(t_ms % beat_ms / beat_ms - 0.2) / 0.2, 0)

    for phase_ms in range(0, beat_ms, 100):
        t_ms, reason = Bench().pump_to(90).ms_until_released(lambda t_ms, at=phase_ms: 90 + pulse_mmhg(t_ms + at))
        assert (t_ms <= 3000, reason) == (True, Reason.NO_RISE)
    bench = Bench().pump_to(90, top_mmhg=140)
    bench.ms_until(lambda: not bench.pump, lambda t_ms: 90 + 1.5 * t_ms / 1000 + pulse_mmhg(t_ms))
    assert bench.activity == CuffActivity.MEASURING


def test_the_watchdog_starts_with_the_first_sweep_and_is_fed_from_then_on():
    bench = Bench()
    bench.cuff.hand_over_to_repl()
    assert bench.watchdogs_ms == []
    bench.pump_to(50).cuff.release()
    bench.hold(0, 30_000, step_ms=100)
    bench.pump_to(50)
    assert (bench.watchdogs_ms, bench.fed) == ([400], 400)
    bench.cuff.hand_over_to_repl()
    assert (bench.pump, bench.shut, bench.watchdogs_ms) == (False, False, [400, 3_600_000])


def test_a_pico_gets_the_longest_watchdog_that_it_accepts():
    bench = Bench().pump_to(50)
    bench.longest_watchdog_ms = 8388
    bench.cuff.hand_over_to_repl()
    assert bench.watchdogs_ms == [400, 8000]


def test_a_long_pumping_does_not_fill_the_memory():
    bench = Bench()
    bench.cuff.start(280, 4)
    bench.ms_until(lambda: bench.fed == 1001, lambda t_ms: t_ms / 500)
    assert [at_ms for at_ms, _ in bench.cuff._guard._pumped] == list(range(7510, 10_011, 50))


def test_the_count_of_answers_fits_a_byte_and_an_idle_release_is_none():
    bench = Bench(rest_mmhg=None)
    for _ in range(258):
        bench.cuff.start(170, 4)
        bench.cuff.release()
    assert bench.cuff.status()[1:3] == (Reason.NOT_RESTED, 2)
