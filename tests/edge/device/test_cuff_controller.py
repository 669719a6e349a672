"""The cuff's controller alone, against a plain stand-in for the hub and on a clock that the tests turn."""

from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sphygmo_edge import Reading, Status
from sphygmo_edge.cuff_result import CuffResult
from sphygmo_edge.device.cuff_controller import CUFF_ALARMS, CuffController, CuffState
from sphygmo_edge.sensors.hub.cuff_status import CuffActivity, CuffStatus, Reason
from sphygmo_edge.sensors.hub.messages import ReleaseCuff, StartSweep

GOOD = CuffResult(sbp_mmhg=150.4, dbp_mmhg=90, status="ok")
LOW = CuffResult(status="below_systole", reason="too low")
SHAKY = CuffResult(status="movement", reason="too shaky")
READY = CuffStatus(CuffActivity.READY)


class Rig:
    """A sweep squeezes for `sweep_s`, falling 1 mmHg a second from 200. Its result comes two seconds later."""

    def __init__(self, every_s=900, result=GOOD, sweep_s=40, hub=None):
        self.result, self.sweep_s, self.hub = result, sweep_s, hub
        self.t_s, self.wall_s = 0, 5000
        self.asked, self.releases_s, self.notices, self.coming = [], [], [], []
        self.fills = self.empties = True
        self.doubts, self.activity_g = False, None
        self.controller = CuffController(every_s, self.obey, self.notices.append, lambda: self.wall_s)

    def obey(self, command):
        if isinstance(command, StartSweep):
            assert command.rate_mmhg_per_s == 4
            self.asked.append((self.t_s, command.top_mmhg))
            if self.fills:
                self.squeeze()
        else:
            assert command == ReleaseCuff()
            self.releases_s.append(self.t_s)
            if self.empties:
                self.coming = self.coming[-2:] if len(self.coming) < self.sweep_s + 2 else []

    def squeeze(self):
        self.coming = [*((200 - i, None) for i in range(self.sweep_s)), (15, None), (0, self.result)]

    def read(self, mmhg, result=None, wall_step_s=1):
        self.t_s, self.wall_s = self.t_s + 1, self.wall_s + wall_step_s
        reading = Reading(t_s=self.t_s, status=Status.OK, wants_cuff=self.doubts, cuff_mmhg=mmhg, cuff=result)
        self.controller.observe(replace(reading, activity_g=self.activity_g), self.hub)

    def run(self, seconds, wall_step_s=1):
        for _ in range(seconds):
            self.read(*(self.coming.pop(0) if self.coming else (0, None)), wall_step_s)
        return self

    def hold(self, mmhg, seconds):
        self.coming = []
        for _ in range(seconds):
            self.read(mmhg)
        return self

    def fall_silent(self, seconds):
        for _ in range(round(4 * seconds)):
            self.wall_s += 0.25
            self.controller.tick()

    def answer(self, reason, activity=CuffActivity.RESTING):
        self.hub = CuffStatus(activity, reason, self.hub.answers + 1)

    @property
    def state(self):
        return self.controller.state

    @property
    def alarms(self):
        return list(self.controller.alarms)

    @property
    def asked_s(self):
        return [t_s for t_s, _ in self.asked]

    @property
    def tops_mmhg(self):
        return [top_mmhg for _, top_mmhg in self.asked]


def test_a_sweep_passes_through_the_states_and_sets_the_next_top():
    rig = Rig()
    states = [rig.state, *(rig.run(1).state for _ in range(80))]
    changes = [(t_s, state) for t_s, (before, state) in enumerate(pairwise(states), 1) if state != before]
    assert [states[0], *changes] == ["idle", (1, "asked"), (2, "sweeping"), (43, "resting"), (75, "idle")]
    assert rig.run(900).asked == [(1, 170), (901, 190)]
    assert (rig.notices, rig.releases_s, rig.alarms) == (["cuff: 150/90 mmHg, now the calibration"] * 2, [], [])


@pytest.mark.parametrize(("sbp_mmhg", "top_mmhg"), [(80, 140), (240, 260)])
def test_the_top_has_limits(sbp_mmhg, top_mmhg):
    assert Rig(1, replace(GOOD, sbp_mmhg=sbp_mmhg)).run(100).asked == [(1, 170), (75, top_mmhg)]


@pytest.mark.parametrize(
    ("result", "sweep_s", "tops_mmhg"),
    [(LOW, 23, [170, 210, 250, 260]), (LOW, 22, [170] * 4), (SHAKY, 40, [170] * 4), (None, 40, [170] * 4)],
)
def test_a_failure_is_tried_twice_more_and_higher_only_after_a_whole_sweep_under_systole(result, sweep_s, tops_mmhg):
    rig = Rig(900, result, sweep_s)
    rig.doubts = True
    assert rig.run(1200).tops_mmhg == tops_mmhg
    assert [b - a for a, b in pairwise(rig.asked_s)] == [sweep_s + 34, sweep_s + 34, 900]
    assert rig.notices[:1] == ([f"cuff refused: {result.reason}"] if result else [])


@pytest.mark.parametrize("then", ["a success", "a request"])
def test_the_retries_are_given_anew(then):
    rig = Rig(900, SHAKY).run(300)
    if then == "a success":
        rig.result = GOOD
        rig.run(800)
    else:
        rig.controller.request()
    rig.result, rig.asked = SHAKY, []
    assert len(rig.run(1100 if then == "a success" else 400).asked) == 3


def test_lost_confidence_asks_early_but_only_if_sweeps_are_automatic():
    for every_s, asked_s in ((900, [1, 301, 601]), (200, [1, 201, 401, 601]), (0, [])):
        rig = Rig(every_s)
        rig.doubts = True
        assert rig.run(700).asked_s == asked_s


@pytest.mark.parametrize("after_s", [0, 2, 30, 40])
@pytest.mark.parametrize("result", [LOW, replace(GOOD, sbp_mmhg=200)])
def test_a_stop_never_raises_the_top_and_nothing_follows_for_an_interval(after_s, result):
    rig = Rig(900, result).run(1 + after_s)
    rig.doubts = True
    for _ in range(3):
        rig.controller.stop()
        assert (rig.releases_s[-1], rig.state) == (rig.t_s, CuffState.RELEASING)
        assert rig.run(899).asked_s[-1] < rig.t_s - 898
        rig.run(1 + after_s)
    assert rig.tops_mmhg == [170] * 4
    assert rig.notices[0] == "stopping the cuff"
    assert not any("refused" in notice for notice in rig.notices)


def test_a_stop_cancels_a_request_and_a_request_after_a_stop_is_met():
    rig = Rig(0)
    rig.controller.request()
    rig.controller.stop()
    assert (rig.run(200).asked, rig.releases_s, rig.state) == ([], [0], CuffState.IDLE)
    rig.controller.request()
    assert "as soon as" in rig.notices[-1]
    rig.run(10).controller.request()
    assert rig.notices[-1] == "the cuff is measuring"
    rig.result = None
    assert rig.run(200).asked == [(201, 170)]


def test_a_request_waits_for_the_rest_after_any_squeeze_and_is_forgotten_after_two_minutes():
    rig = Rig(0).hold(15.1, 1).run(2)
    rig.controller.request()
    assert rig.run(100).asked_s == [35]
    for blind_s, asked in ((119, 1), (120, 0)):
        rig = Rig(0)
        rig.controller.request()
        assert len(rig.hold(None, blind_s).run(50).asked) == asked


def test_a_release_is_repeated_until_the_cuff_is_slack():
    rig = Rig().run(5)
    rig.empties = False
    rig.controller.stop()
    assert rig.run(3).releases_s == [5, 6, 7, 8]
    rig.fall_silent(2)
    assert len(rig.releases_s) == 6
    rig.empties = True
    assert rig.run(50).releases_s[-1] == 10


@pytest.mark.parametrize("why", ["stop", "fault"])
def test_a_cuff_that_fills_after_a_stop_or_a_fault_is_released(why):
    rig = Rig(0, hub=READY).run(1)
    rig.controller.stop() if why == "stop" else rig.answer(Reason.TIME_LIMIT)
    rig.run(60).squeeze()
    assert (rig.run(1).state, rig.releases_s[-1]) == (CuffState.RELEASING, 62)


def test_quitting_releases_and_stays_quit():
    rig = Rig(1).run(5)
    rig.controller.quit()
    assert rig.releases_s == [5]
    rig.controller.request()
    rig.controller.stop()
    assert (rig.hold(100, 30).run(1000).asked_s, rig.state) == ([1], CuffState.QUIT)
    assert "cannot" in rig.notices[-1]


@pytest.mark.parametrize(("ages_s", "first_s"), [([60], 840), ([60, 700], 840), ([700, 0], 900), ([5000], 1)])
def test_a_fresh_calibration_puts_off_the_first_sweep(ages_s, first_s):
    for wall_step_s in (0, 1):
        rig = Rig()
        for age_s in ages_s:
            rig.controller.note_calibration(age_s)
        assert rig.run(900, wall_step_s).asked_s[0] == first_s


def test_the_interval_counts_a_sleep_that_the_samples_missed():
    rig = Rig()
    rig.controller.note_calibration(100)
    assert rig.run(10, 0).run(1, 799).run(1, 1).asked_s == [12]


def test_a_sweep_that_we_did_not_ask_for_counts_if_it_succeeds_and_is_never_retried():
    for result, asked_s in ((GOOD, [942]), (LOW, [900]), (None, [900])):
        rig = Rig(900, result)
        rig.controller.note_calibration(0)
        rig.squeeze()
        assert (rig.run(950).asked_s, rig.releases_s) == (asked_s, [])


@pytest.mark.parametrize("asked", [True, False])
def test_pressure_that_stays_is_released_then_an_alarm_and_then_halts_the_cuff(asked):
    rig = Rig().run(asked).hold(170, 10)
    assert (rig.state, rig.releases_s) == (CuffState.SWEEPING, [])
    assert rig.hold(175.9, 1).releases_s == [rig.t_s]
    assert "not coming down" in rig.notices[-1]
    assert rig.hold(170, 14).alarms == []
    assert rig.hold(170, 1).alarms == ["cuff_stuck"]
    assert "take it off" in rig.controller.alarms["cuff_stuck"]
    rig.controller.request()
    rig.controller.stop()
    assert rig.hold(170, 600).hold(None, 30).alarms == ["cuff_stuck"]
    assert rig.releases_s[-1] == rig.t_s
    assert (rig.run(2000).alarms, rig.state, len(rig.asked)) == ([], CuffState.HALTED, asked)
    assert [notice for notice in rig.notices if "press m" in notice] == rig.notices[-1:]
    assert rig.controller.halt_reason == "the cuff did not empty in time"
    rig.controller.request()
    assert len(rig.run(1).asked) == asked + 1


def test_a_slow_sweep_goes_on_until_the_time_limit():
    rig = Rig().run(1)
    for t_s in range(181):
        assert rig.alarms == []
        rig.read(100 + 6 * (t_s % 2))
    assert (rig.releases_s[0], rig.alarms) == (2 + 165, ["cuff_stuck"])


def test_a_sweep_that_was_cut_short_does_not_raise_the_top():
    rig = Rig(900, LOW).run(30).hold(170, 11)
    rig.read(0, LOW)
    assert "not coming down" in rig.notices[-1]
    assert rig.run(200).tops_mmhg == [170, 170, 210]


def test_an_over_pressure_is_released_and_latches():
    rig = Rig().run(5).hold(289.9, 1)
    assert rig.releases_s == []
    assert (rig.hold(290, 1).releases_s, rig.alarms) == ([7], ["cuff_fault"])
    assert rig.hold(290, 1).alarms == ["cuff_stuck", "cuff_fault"]
    assert (rig.run(2000).alarms, len(rig.asked), len(rig.notices)) == (["cuff_fault"], 1, 1)
    rig.controller.request()
    assert rig.alarms == []


@pytest.mark.parametrize("after_s", [1, 10])
@pytest.mark.parametrize("how", ["the sensor", "the whole hub"])
def test_a_pressure_that_is_lost_in_mid_sweep_is_released_and_then_an_alarm(how, after_s):
    rig = Rig().run(after_s)
    wait = rig.fall_silent if how == "the whole hub" else lambda seconds: rig.hold(None, seconds)
    wait(4)
    assert rig.releases_s == []
    wait(1)
    assert (len(rig.releases_s), rig.state) == (1, CuffState.RELEASING)
    wait(4)
    assert rig.alarms == []
    wait(1)
    assert rig.alarms == ["cuff_unseen"]
    wait(100)
    assert (rig.alarms, rig.hold(0, 3).alarms) == (["cuff_unseen"], [])


def test_silence_is_no_alarm_while_the_cuff_is_slack():
    rig = Rig().run(100)
    rig.controller.stop()
    rig.fall_silent(100)
    assert (rig.alarms, rig.releases_s) == ([], [100])


@pytest.mark.parametrize(("mmhg", "alarms"), [(-15, []), (-15.1, ["cuff_offset"])])
def test_no_sweep_starts_on_a_sensor_far_under_zero(mmhg, alarms):
    rig = Rig().hold(mmhg, 5)
    assert (rig.alarms, len(rig.asked)) == (alarms, not alarms)


@pytest.mark.parametrize(("mmhg", "offset"), [(15.1, True), (59, True), (60, False), (400, False), (401, True)])
def test_a_level_pressure_that_we_did_not_make_may_be_an_offset(mmhg, offset):
    rig = Rig().hold(mmhg, 10)
    assert "cuff_offset" not in rig.alarms
    assert ("cuff_offset" in rig.hold(mmhg, 1).alarms, rig.asked) == (offset, [])
    assert "cuff_stuck" in rig.hold(mmhg, 15).alarms
    assert "cuff_offset" not in Rig().run(1).hold(mmhg, 30).alarms


def test_a_pressure_that_hovers_around_slack_is_not_a_level_one():
    rig = Rig(0).hold(15, 10).hold(16, 10)
    assert (rig.releases_s, rig.alarms) == ([], [])


def test_a_stuck_cuff_is_not_blamed_on_the_sensor_and_can_be_asked_again_once_slack():
    rig = Rig(hub=READY)
    assert rig.alarms == []
    rig.run(1).hold(170, 20).hub = CuffStatus(CuffActivity.UNFIT, Reason.NOT_SLACK)
    assert rig.hold(170, 10).alarms == ["cuff_stuck"]
    rig.hub = READY
    rig.run(2).controller.request()
    assert rig.run(1).state == CuffState.RESTING


def test_a_cuff_that_never_fills_is_asked_three_times_a_rest_apart_and_then_latches():
    rig = Rig()
    rig.fills = False
    assert (rig.run(94).asked_s, rig.alarms) == ([1, 43, 85], [])
    assert ["asked again" in notice for notice in rig.notices] == [True, True]
    assert "leak" in rig.run(2000).controller.alarms["cuff_fault"]
    assert (len(rig.asked), rig.state) == (3, CuffState.HALTED)


def test_only_ignored_requests_in_a_row_count():
    rig = Rig(100)
    for _ in range(3):
        rig.fills = False
        rig.run(60)
        rig.fills = True
        rig.run(124)
    assert rig.alarms == []
    assert len(rig.notices) == 9


@pytest.mark.parametrize(("activity", "patience_s"), [(CuffActivity.PUMPING, 165), (CuffActivity.READY, 10)])
def test_a_hub_that_says_it_is_pumping_is_given_time(activity, patience_s):
    rig = Rig(hub=READY)
    rig.fills = False
    rig.run(1).hub = CuffStatus(activity)
    assert (rig.run(patience_s - 1).state, rig.run(1).state) == (CuffState.ASKED, CuffState.RESTING)


def test_a_resting_hub_is_waited_for():
    rig = Rig(200, hub=CuffStatus(CuffActivity.RESTING, rest_s=28))
    for told in (1, 2):
        rig.asked = []
        assert (rig.run(250).asked, rig.alarms) == ([], [])
        assert sum("in 28 s" in notice for notice in rig.notices) == told
        resting, rig.hub = rig.hub, READY
        assert rig.run(1).asked_s == [rig.t_s]
        rig.hub = resting


@pytest.mark.parametrize(
    ("reason", "alarm"),
    [(Reason.NOT_SLACK, "cuff_offset"), (Reason.OFFSET, "cuff_offset"), (Reason.SENSOR_STUCK, "cuff_fault")],
)
def test_an_unfit_hub_is_an_alarm_for_as_long_as_it_says_so(reason, alarm):
    rig = Rig(hub=CuffStatus(CuffActivity.UNFIT, reason, answers=7)).run(100)
    assert (rig.alarms, rig.asked, rig.notices) == ([alarm], [], [])
    assert "pressure sensor" in rig.controller.alarms[alarm]
    rig.hub = replace(READY, answers=7)
    assert (rig.run(1).alarms, rig.asked_s) == ([], [101])


@pytest.mark.parametrize("reason", sorted(set(Reason) - {Reason.FINISHED}))
def test_why_the_hub_let_go_is_told_and_a_fault_latches(reason):
    rig = Rig(900, LOW, hub=READY).run(30)
    rig.answer(reason, CuffActivity.READY)
    assert (rig.run(1).releases_s, rig.notices[0].startswith("the hub stopped the cuff: ")) == ([31], True)
    passing = reason in (Reason.NONE, Reason.ASKED, Reason.NOT_RESTED, Reason.HOST_LOST)
    assert (rig.run(60).tops_mmhg, rig.alarms) == (([170, 170], []) if passing else ([170], ["cuff_fault"]))


@pytest.mark.parametrize("activity", [CuffActivity.READY, CuffActivity.RESTING, CuffActivity.MEASURING])
def test_a_fault_that_the_hub_remembers_outlasts_a_restart_of_the_program(activity):
    rig = Rig(hub=CuffStatus(activity, Reason.OVER_PRESSURE, answers=3)).run(100)
    assert (rig.asked, rig.alarms) == ([], [] if activity == CuffActivity.MEASURING else ["cuff_fault"])
    rig.controller.request()
    rig.hub = replace(rig.hub, activity=CuffActivity.READY)
    assert (rig.run(1).asked_s, rig.alarms) == ([101], [])


def test_a_first_status_that_comes_after_the_request_is_no_answer_to_it():
    rig = Rig().run(1)
    rig.hub = READY
    assert (rig.run(1).state, rig.releases_s) == (CuffState.SWEEPING, [])


def test_a_cuff_must_empty_when_the_hub_has_finished():
    rig = Rig(hub=READY).run(30)
    rig.empties = False
    rig.answer(Reason.FINISHED)
    assert (rig.run(1).state, rig.notices, rig.alarms) == (CuffState.RELEASING, [], [])
    assert "150/90" in rig.run(20).notices[0]
    rig.answer(Reason.FINISHED)
    assert rig.run(1).state == CuffState.RESTING
    rig.answer(Reason.ASKED)
    assert (rig.run(1).state, len(rig.notices)) == (CuffState.RESTING, 1)


def test_a_sweep_waits_for_eight_still_seconds_and_says_so():
    rig = Rig()
    rig.activity_g = 0.05
    assert (rig.run(500).asked, rig.controller.waits_for_stillness, rig.controller.due_in_s) == ([], True, 0)
    rig.activity_g = 0.049
    assert (rig.run(7).controller.waits_for_stillness, rig.run(100).asked_s) == (True, [508])
    rig.activity_g = 0.3
    assert (rig.run(1).controller.waits_for_stillness, rig.releases_s) == (False, []), "no sweep is due"
    assert rig.run(900).notices.count("the cuff will measure once you are still") == 2


@pytest.mark.parametrize("after_s", [1, 30])
@pytest.mark.parametrize(("every_s", "tops_mmhg"), [(900, [170, 170]), (0, [170])])
def test_movement_lets_the_cuff_go_and_an_automatic_sweep_is_tried_again_no_higher(after_s, every_s, tops_mmhg):
    rig = Rig(every_s, LOW)
    rig.controller.request()
    rig.run(after_s).activity_g = 0.3
    assert (rig.run(1).releases_s, rig.notices[-1]) == ([after_s + 1], "stopping the cuff, because you moved")
    rig.run(300).activity_g = 0.01
    assert rig.run(10).tops_mmhg == tops_mmhg


def test_a_pressure_too_low_to_read_is_an_alarm_and_is_not_squeezed_again_unasked():
    faint = CuffResult(status="below_range", reason="too low")
    rig = Rig(900, faint)
    assert (rig.run(5000).tops_mmhg, rig.alarms, rig.controller.due_in_s) == ([170], ["cuff_below_range"], None)
    assert "below what the sweep can read" in rig.controller.halt_reason
    rig.controller.request()
    assert (rig.run(1).tops_mmhg, rig.alarms, rig.controller.halt_reason) == ([170, 140], [], "")
    assert Rig(900, faint, sweep_s=10).run(20).alarms == [], "a sweep that was cut off shows nothing"


def test_the_time_to_the_next_sweep_is_known_and_a_stop_says_that_it_puts_it_off():
    rig = Rig().run(10)
    assert (rig.controller.due_in_s, rig.run(91).controller.due_in_s) == (None, 800)
    rig.doubts = True
    assert rig.run(1).controller.due_in_s == 199
    rig.controller.stop()
    assert (rig.controller.due_in_s, rig.notices[-1]) == (900, "the next sweep is put off, and is due in 15 min")
    assert Rig(1).run(50).controller.due_in_s == 25, "the arm rests first"
    assert Rig(hub=CuffStatus(CuffActivity.RESTING, rest_s=28)).run(1).controller.due_in_s == 28
    rig = Rig(0)
    rig.controller.stop()
    assert (rig.controller.due_in_s, rig.notices) == (None, [])
    assert Rig().controller.due_in_s == 0


@pytest.mark.parametrize(("result", "said"), [(None, "is stopped"), (LOW, "is stopped"), (GOOD, "150/90")])
def test_the_cuff_is_said_to_be_stopped_only_once_it_is_slack(result, said):
    rig = Rig(900, result).run(10)
    rig.empties = False
    rig.controller.stop()
    assert rig.run(5).notices == ["stopping the cuff"]
    rig.empties = True
    assert [said in notice for notice in rig.run(50).notices] == [False, True]


EVENTS = st.one_of(
    st.tuples(st.sampled_from(["run", "run", "blind", "silent", "stuck"]), st.integers(1, 120)),
    st.tuples(st.sampled_from(["request", "stop", "stop", "quit", "reset", "doubt", "sleep", "move"]), st.just(0)),
    st.tuples(st.just("result"), st.sampled_from([GOOD, LOW, SHAKY, replace(GOOD, sbp_mmhg=250)])),
    st.tuples(st.just("answer"), st.sampled_from(list(Reason))),
)


@given(events=st.lists(EVENTS, min_size=25, max_size=60), every_s=st.sampled_from([0, 60, 900]))
def test_whatever_happens_the_cuff_is_never_asked_too_high_too_soon_or_against_the_wearer(events, every_s):
    rig = Rig(every_s, hub=READY)
    quit, stopped_at, squeezed_s, obey, read = False, None, -99, rig.obey, rig.read

    def checked_obey(command):
        if isinstance(command, StartSweep):
            assert (140 <= command.top_mmhg <= 260, quit, rig.alarms) == (True, False, [])
            assert rig.t_s - squeezed_s >= 30
            assert not rig.activity_g
            assert stopped_at is None or 0 < every_s <= rig.wall_s - stopped_at
        obey(command)

    def watched_read(mmhg, *rest):
        nonlocal squeezed_s
        squeezed_s = rig.t_s + 1 if (mmhg or 0) > 15 else squeezed_s
        read(mmhg, *rest)

    rig.controller, rig.read = CuffController(every_s, checked_obey, lambda _: None, lambda: rig.wall_s), watched_read
    for name, value in events:
        if name in ("request", "stop", "quit"):
            getattr(rig.controller, name)()
            quit, stopped_at = quit or name == "quit", None if name == "request" else rig.wall_s
        elif name in ("run", "silent"):
            rig.run(value) if name == "run" else rig.fall_silent(value)
        elif name in ("blind", "stuck"):
            rig.hold(None if name == "blind" else 120, value)
            assert name == "blind" or value < 30 or quit or "cuff_stuck" in rig.alarms
        elif name == "answer":
            rig.answer(value, CuffActivity.READY)
        elif name == "move":
            rig.activity_g = 0 if rig.activity_g else 0.3
        elif name == "reset":
            rig.hub, rig.coming = READY, []
        else:
            rig.wall_s += 72_000 * (name == "sleep")
            rig.result, rig.doubts = value or rig.result, rig.doubts != (name == "doubt")
        assert set(rig.alarms) <= set(CUFF_ALARMS)
