"""The live loop with its cuff, its keys and its alarms, on a simulated wearer and a simulated clock."""

import json

import numpy as np
import pytest

from patient import SimulatedPatient, arterial_mmhg
from rig import Rig
from sphygmo_edge import Calibration, Channel, InputError, Reading, Signal, Status, load_bundle
from sphygmo_edge.console.keyboard import Key
from sphygmo_edge.device.hooks import AlarmChange, CuffReading, EnteredReading, Notice, Stop
from sphygmo_edge.device.runtime import Flashable
from sphygmo_edge.hardware import load_board
from sphygmo_edge.pipeline import Options
from sphygmo_edge.sensors.hub.messages import ReleaseCuff, StartSweep
from sphygmo_edge.storage.recorder import Recorder
from sphygmo_edge.update.payload import bundle_files
from sphygmo_edge.update.slots import Slots
from sphygmo_host.bench.sources import CuffedSource

FIRST = [Calibration(0, 120, 80)]


def test_a_sweep_pauses_the_readings_and_becomes_the_calibration(bundle):
    rig = Rig(cuff=True).start(bundle, cuff_every_s=120)
    readings = rig.play(200)
    assert [t_s for t_s, _ in rig.sweeps] == [1, 121]
    first, second = (i for i, reading in enumerate(readings) if reading.cuff)
    for reading in readings:
        if reading.cuff_mmhg > 15:
            assert (reading.status, reading.sbp_mmhg) == (Status.CUFF_SWEEP, None)
    assert readings[first + 20].sbp_mmhg == pytest.approx(readings[first].cuff.sbp_mmhg, abs=3)
    assert readings[second + 15].calibration_age_s == 15
    assert readings[second].cuff.sbp_mmhg > readings[first].cuff.sbp_mmhg + 10
    told = [event for event in rig.events if isinstance(event, CuffReading)]
    assert [(one.source, one.sbp_mmhg) for one in told] == [("hub", readings[i].cuff.sbp_mmhg) for i in (first, second)]


def test_a_cuff_on_the_other_arm_does_not_pause(bundle):
    rig = Rig(cuff=True).start(bundle, options=Options(cuff_on_ppg_arm=False))
    assert Status.CUFF_SWEEP not in {reading.status for reading in rig.play(50)}


def test_a_key_press_waits_for_the_rest_and_a_stop_leaves_the_old_calibration(bundle):
    rig = Rig(cuff=True).start(bundle)
    first = rig.play(50)
    rig.press("m")
    rig.play(42)
    assert rig.sweeps[1][0] - max(r.t_s for r in first if r.cuff_mmhg > 15) >= 30
    rig.press("s")
    readings = rig.play(70)
    assert not [reading for reading in readings if reading.cuff and reading.cuff.sbp_mmhg]
    assert (readings[-1].status, readings[-1].calibration_age_s > 110) == (Status.OK, True)
    assert len(rig.sweeps) == 2, "a sweep that the wearer stopped is not tried again"


def test_a_cuff_that_never_fills_is_tried_three_times_and_then_is_an_alarm(bundle):
    rig = Rig(cuff=True).start(bundle)
    rig.pump_works = False
    assert rig.play(150)[-1].alarms == ("cuff_fault",)
    assert len(rig.sweeps) == 3
    assert "did not fill" in rig.view.alarms["cuff_fault"]


STRAYS = ["", "\x02", "\x02" + "0a1b" * 100, "\x1b", "\x1b[A", "\x1b[", "12", "c", "\x0e"]


@pytest.mark.parametrize("stray", STRAYS)
@pytest.mark.parametrize("together", [False, True])
def test_stop_and_quit_release_the_cuff_whatever_came_before(bundle, stray, together):
    rig = Rig(cuff=True).start(bundle)
    rig.play(4)
    for key in "sq":
        rig.commands.clear()
        for keys in [stray + key] if together else filter(None, [stray, key]):
            rig.press(keys)
        if key == "q":
            rig.runtime.run()  # This would never return if the key had been swallowed.
        assert rig.commands[0] == (4, ReleaseCuff())
    assert rig.play(3) == []
    assert rig.sweeps == []
    rig.close()


def test_any_end_of_the_loop_releases_the_cuff(bundle):
    rig = Rig(cuff=True).start(bundle)
    rig.play(4)

    def interrupt():
        raise KeyboardInterrupt

    rig.poll = interrupt
    with pytest.raises(KeyboardInterrupt):
        rig.runtime.run()
    assert rig.commands[-1] == (4, ReleaseCuff())


def test_a_request_from_outside_stops_the_cuff_even_while_the_sensor_is_silent(bundle):
    rig = Rig(cuff=True).start(bundle)
    rig.play(4)
    rig.unplug(4)
    rig.commands.clear()
    rig.hooks.inbox.put(Stop())
    rig.hooks.inbox.put(Notice("the cuff was loose"))
    rig.runtime.step(0)
    assert (rig.commands[0][1], rig.view.notice) == (ReleaseCuff(), "the cuff was loose")


@pytest.mark.parametrize("keys", ["120/80 mmHg\r", "\x02120/80\r", "c120 80\n", "mmHg 120/80\r"])
def test_a_typed_reading_calibrates_and_starts_no_sweep(bundle, keys):
    rig = Rig(cuff=True).start(bundle, cuff_every_s=0)
    rig.play(20)
    rig.press(keys)
    assert rig.play(3)[-1].sbp_mmhg == pytest.approx(120, abs=3)
    assert rig.sweeps == []


def test_an_entered_reading_is_told_to_listeners_before_any_reading_that_uses_it(bundle):
    rig = Rig().start(bundle, calibrations=[*FIRST, Calibration(15, 124, 82)])
    rig.play(40)
    rig.hooks.inbox.put(EnteredReading(150, 95, "bluetooth", age_s=20))
    assert rig.play(2)[-1].calibration_age_s == 22
    heard = [event for event in rig.events if isinstance(event, CuffReading | Reading)]
    told = [(i, event.source) for i, event in enumerate(heard) if isinstance(event, CuffReading)]
    assert told == [(0, "given"), (16, "given"), (42, "bluetooth")]
    with pytest.raises(InputError, match="not a possible"):
        EnteredReading(80, 120, "page")


class Jammed(CuffedSource):
    """A cuff whose pressure stays at 170 mmHg while it is `jammed`."""

    jammed = True

    def between(self, start_ms, stop_ms):
        counts = super().between(start_ms, stop_ms)
        return counts | {Signal.CUFF: np.full(100, 170_000 * (self.jammed and start_ms > 3000), np.int32)}


def test_a_stuck_cuff_rings_until_it_is_slack_and_no_notice_hides_it(bundle):
    rig = Rig(cuff=True)
    rig.wearer = Jammed(rig.wearer._source, arterial_mmhg)
    rig.start(bundle).play(40)
    rig.press("80/120\r")
    rings = rig.errors.text.count("\a")
    assert all(reading.alarms == ("cuff_stuck",) for reading in rig.play(30))
    assert rig.errors.text.count("\a") - rings == 6
    assert "ALARM: the cuff does not empty: take it off" in rig.errors.text
    rig.unplug(10, counted=True)
    assert (rig.view.reading.status, rig.view.reading.alarms) == (Status.STALE, ("cuff_stuck",))
    rig.wearer.jammed = False
    assert rig.play(5)[-1].alarms == ()
    changes = [(one.name, one.active) for one in rig.events if isinstance(one, AlarmChange)]
    assert changes == [("cuff_stuck", True), ("cuff_stuck", False)]
    assert "\a" not in rig.out.text


def test_an_alarm_that_starts_while_the_sensor_is_silent_gets_a_line_of_its_own(bundle):
    rig = Rig().start(bundle)
    rig.unplug(5)
    rig.stream.problem = "these bytes look like a HealthyPi 5's"
    rig.unplug(5)
    lines = list(map(json.loads, rig.out.text.splitlines()))
    assert [(line["status"], line["alarms"]) for line in lines] == [("stale", []), ("stale", ["sensor_problem"])]
    assert "HealthyPi 5" in rig.errors.text


def test_an_alarm_is_told_again_when_its_cause_changes_and_not_when_a_number_does(bundle):
    rig = Rig().start(bundle)
    for rig.stream.problem in ("only 50% arrive", "only 51% arrive", "the band is in its charger"):
        rig.play(2)
    told = rig.errors.text.replace("\a", "").splitlines()
    assert told == ["ALARM: only 50% arrive", "ALARM: the band is in its charger"]


def test_doubt_asks_a_wearer_who_has_no_automatic_cuff(monkeypatch):
    rig = Rig().start(load_bundle(), calibrations=FIRST)
    rig.play(30)
    assert rig.view.advice == ""
    monkeypatch.setattr("sphygmo_edge.calibration.interval.DOUBT_MARGIN_MMHG", 1)
    rig.play(30)
    monkeypatch.undo()
    rig.play(5)
    assert "take a cuff reading" in rig.view.advice
    rig.press("125/82\r")
    rig.play(1)
    assert (rig.view.notice, rig.view.advice) == ("calibration 125/82 mmHg taken", "")


def test_a_calibration_that_is_not_used_is_reported_until_there_is_another(bundle):
    rig = Rig().start(bundle, calibrations=[Calibration(-700, 170, 100)])
    rig.play(30)
    assert "170/100 is not used" in rig.view.advice


def test_a_stray_ctrl_n_ends_no_recording_and_a_bench_says_that_it_does(bundle, tmp_path):
    rig = Rig().start(bundle, calibrations=FIRST, recorder=Recorder(tmp_path))
    rig.play(10)
    rig.press("\x0e")
    assert rig.play(10)[-1].t_s == pytest.approx(20, abs=0.1)
    rig.press(Key.BENCH)
    assert "the recording has ended" in rig.errors.text
    assert rig.play(5) == [], "listeners hear nothing of a bench"
    assert rig.view.reading.t_s == pytest.approx(5, abs=0.1)
    rig.setup.recorder.close()
    assert len((tmp_path / "readings.jsonl").read_text().splitlines()) == 20


def test_the_bench_of_version_0_1_0_still_takes_over(bundle):
    rig = Rig().start(bundle)
    rig.play(5)
    rig.press("\x0e")
    rig.press("150.0/95.0@15.0\r")
    rig.play(20)
    assert round(rig.view.reading.t_s) == 20
    assert rig.view.reading.sbp_mmhg == pytest.approx(150, abs=3)


def test_a_flashed_model_waits_for_the_end_of_a_sweep(bundle, tmp_path):
    flashable = Flashable(Slots(tmp_path), load_board("computer"))
    rig = Rig(cuff=True).start(load_bundle(), flashable)
    rig.play(5)
    flashable.slots.install(bundle_files(bundle), load_bundle)
    assert rig.play(5)[-1].model == "tracker"
    rig.press("s")
    assert rig.play(6)[-1].model == "nnoe-ppg"


@pytest.mark.parametrize(
    ("flashed", "signal", "used"),
    [("tracker", Signal.ECG, "nnoe-ecg"), ("lstm-ecg", Signal.ECG, "lstm-ecg"), ("nnoe-both", Signal.PPG, "tracker")],
)
def test_a_flashed_model_is_passed_over_only_if_the_sensor_lacks_its_signal(flashed, signal, used):
    rig = Rig(channels=(Channel(signal, 125),)).start(load_bundle(flashed), fallbacks=("tracker", "nnoe-ecg"))
    assert rig.play(2)[-1].model == used
    assert ("there is no" in rig.view.notice) == (used != flashed)


def test_the_simulated_cuff_stops_the_finger_pulse():
    source = CuffedSource(SimulatedPatient(99), arterial_mmhg)
    source.obey(StartSweep(170, 4))
    swings = [source.between(i, i + 1000)[Signal.PPG].std() for i in range(0, 10_000, 1000)]
    assert swings[9] < swings[0] / 100
