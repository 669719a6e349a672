"""A corrected or withdrawn cuff reading counts nowhere: not in the pressure, the store, the trend or the history."""

import json
from datetime import datetime

import pytest
from click.testing import CliRunner

from rig import Rig
from sphygmo_edge import Calibration, InputError, Status, load_bundle
from sphygmo_edge.device.hooks import EnteredReading, Withdraw
from sphygmo_edge.history.cuff_check import ReplayChecks
from sphygmo_edge.history.keeper import Keeper
from sphygmo_edge.history.reader import Span, open_history
from sphygmo_edge.history.store import Store
from sphygmo_edge.storage.recorder import Recorder
from sphygmo_edge.web.live_state import LiveState
from sphygmo_host.commands.history import history as history_command
from sphygmo_host.estimating import Replay
from sphygmo_train.data.typed_readings import read_typed_readings
from steady_wearer import SteadyWearer

TRACKER = load_bundle()


class Worn(Rig):
    """A rig with a history and the page's state, as `run --web` has them."""

    def __init__(self, folder):
        super().__init__(wearer=SteadyWearer())
        self.folder = folder

    def begin(self, **setup):
        self.start(TRACKER, state_folder=self.folder, **setup)
        self.keeper, self.page = Keeper(self.hooks, Store(self.folder)), LiveState(self.clock)
        self.hooks.listeners += [self.keeper.hear, self.page.hear]
        return self

    def rows(self):
        self.keeper.commit()
        with open_history(self.folder) as history:
            return [(cuff.sbp_mmhg, cuff.withdrawn) for cuff in history.all_cuff_readings(Span())]

    def history(self, *words):
        self.keeper.commit()
        result = CliRunner().invoke(history_command, ["--state", str(self.folder), *words], catch_exceptions=False)
        return result.output


@pytest.fixture
def rig(tmp_path):
    worn = Worn(tmp_path / "state").begin(calibrations=[Calibration(0, 120, 80)], recorder=Recorder(tmp_path / "r"))
    worn.shown = worn.play(40)
    yield worn
    worn.close()


def test_a_slip_that_is_corrected_keeps_only_its_marked_row(rig, tmp_path):
    rig.press("204/64\r")
    rig.shown += rig.play(12)
    assert rig.shown[-1].sbp_mmhg > 200 and rig.page.trend()["points"][-1][1] > 200
    rig.press("124/84\r")
    assert rig.view.notice == "calibration 124/84 mmHg taken, in place of 204/64"
    rig.shown += rig.play(80)
    assert (rig.shown[-1].sbp_mmhg, rig.shown[-1].wants_cuff) == (pytest.approx(122, abs=2), False)
    assert rig.rows() == [(120, None), (204, "corrected"), (124, None)]
    trend = rig.page.trend()
    assert [cuff[1] for cuff in trend["cuff_readings"]] == [120, 124]
    assert max(point[1] for point in trend["points"]) < 126
    assert "122 / 82" in rig.history()
    minutes = [json.loads(line)["sbp_mmhg"] for line in rig.history("--export", "minutes", "--json").splitlines()]
    assert minutes[0] is None and max(minutes[1:]) < 126
    fhir = map(json.loads, rig.history("--export", "cuff", "--format", "fhir", "--subject", "Patient/1").splitlines())
    assert [one["status"] for one in fhir] == ["preliminary", "entered-in-error", "preliminary"]
    last = json.loads(rig.history("--export", "cuff", "--json").splitlines()[-1])
    assert (last["estimate_sbp_mmhg"], last["held_sbp_mmhg"]) == (pytest.approx(120, abs=2), 120)
    rig.end()
    assert list(Replay(tmp_path / "r").readings()) == rig.shown


@pytest.mark.parametrize("how", ["last", "named", "page", "history", "history while stopped", "page before the sensor"])
def test_a_withdrawn_reading_is_gone_at_once_and_after_a_restart(rig, how):
    rig.press("204/64\r")
    assert rig.play(40)[-1].wants_cuff
    if how.endswith(("stopped", "sensor")):
        rig.keeper.commit()
        rig.end()
    if how.startswith("history"):
        assert "Withdrew the cuff reading 204/64" in rig.history("--withdraw", "204/64")
    if rig.runtime is None:
        rig.begin()
    if how.startswith("page"):
        rig.hooks.inbox.put(Withdraw(204, 64, 40))
    rig.press({"last": "x\r", "named": "x 204/64\r"}.get(how, "\x1b"))
    for _ in range(2):
        readings = rig.play(20)
        assert all(one.sbp_mmhg is None or one.sbp_mmhg < 125 for one in readings[3:])
        assert (readings[-1].status, readings[-1].wants_cuff) == (Status.OK, False)
        assert rig.rows() == [(120, None), (204, "withdrawn")]
        assert not list(rig.folder.glob("withdrawal-*"))
        rig.begin()


def test_a_slip_while_the_sensor_is_away_is_corrected_too(rig):
    rig.unplug(700)
    rig.press("204/64\r")
    rig.unplug(8)
    rig.press("124/84\r")
    assert max(one.sbp_mmhg or 0 for one in rig.play(30)) == pytest.approx(124, abs=3)
    assert rig.rows() == [(120, None), (204, "corrected"), (124, None)]


def test_withdrawing_an_unknown_reading_or_typing_x_alone_changes_nothing(rig):
    rig.press("x 150/90\r")
    assert "no such cuff reading" in rig.view.notice
    rig.press("x\x1b")
    assert (rig.play(2)[-1].status, rig.rows()) == (Status.OK, [(120, None)])
    with pytest.raises(InputError, match="no such cuff reading"):
        rig.history("--withdraw", "150/90")


def test_a_bluetooth_reading_corrects_nothing_and_is_stored_at_its_own_time(rig):
    rig.play(60)
    rig.press("126/82\r")
    rig.play(20)
    rig.hooks.inbox.put(EnteredReading(123, 81, "bluetooth", 75))
    rig.play(1)
    assert rig.rows() == [(120, None), (123, None), (126, None)]
    times = [json.loads(line)["time"] for line in rig.history("--export", "cuff", "--json").splitlines()]
    assert rig.clock.unix - datetime.fromisoformat(times[1]).timestamp() == pytest.approx(75, abs=1.5)


def test_a_check_is_kept_and_scored_but_does_not_calibrate(rig):
    rig.press("150/95 check\r")
    assert rig.play(10)[-1].sbp_mmhg == pytest.approx(120, abs=2)
    check = json.loads(rig.history("--export", "cuff", "--json").splitlines()[-1])
    assert (check["role"], check["held_sbp_mmhg"], round(check["estimate_sbp_mmhg"], -1)) == ("check", 120, 120)


def test_a_slip_is_corrected_although_an_older_bluetooth_reading_came_between(rig):
    rig.play(100)
    rig.press("204/64\r")
    rig.hooks.inbox.put(EnteredReading(123, 81, "bluetooth", 75))
    rig.play(5)
    rig.press("124/84\r")
    assert rig.play(5)[-1].sbp_mmhg == pytest.approx(122, abs=3)
    assert rig.rows() == [(120, None), (123, None), (204, "corrected"), (124, None)]


@pytest.mark.parametrize(("age_s", "typed"), [(75, "126/82\r"), (0, "126/82 check\r")])
def test_a_cuff_s_own_reading_is_not_corrected_by_one_that_cannot_be_meant_for_it(rig, age_s, typed):
    rig.play(100)
    rig.hooks.inbox.put(EnteredReading(123, 81, "bluetooth", age_s))
    rig.play(5)
    rig.press(typed)
    assert rig.rows() == [(120, None), (123, None), (126, None)]


def test_a_reading_with_tenths_is_withdrawn_by_the_numbers_that_were_shown(rig):
    rig.hooks.inbox.put(EnteredReading(150.3, 90.7, "bluetooth"))
    rig.play(5)
    rig.press("x 150/91\r")
    assert rig.rows() == [(120, None), (150.3, "withdrawn")]


@pytest.mark.parametrize("withdrawn", [False, True])
def test_a_reading_that_is_typed_before_the_sensor_is_there_is_checked_against_the_stored_ones(rig, withdrawn):
    rig.keeper.commit()
    rig.begin().press("210/80\r")
    rig.clock.advance(20)
    rig.press("x\r" if withdrawn else "\x1b")
    last = rig.play(20)[-1]
    assert (last.sbp_mmhg, last.wants_cuff) == (pytest.approx(120 if withdrawn else 210, abs=3), not withdrawn)
    assert not withdrawn or last.calibration_age_s == pytest.approx(80, abs=2)


def test_correcting_a_given_reading_before_the_sensor_is_there_marks_no_earlier_row(rig):
    rig.keeper.commit()
    rig.begin(calibrations=[Calibration(0, 120, 80)]).press("130/80\r")
    assert (rig.play(20)[-1].sbp_mmhg, rig.rows()) == (
        pytest.approx(130, abs=2),
        [(120, None), (120, "corrected"), (130, None)],
    )


def test_a_withdrawal_that_waited_for_the_next_run_spares_a_new_reading_with_its_pressures(rig):
    rig.play(30)
    rig.end()
    rig.history("--withdraw", "last")
    rig.begin(calibrations=[Calibration(0, 120, 80)])
    assert (rig.play(20)[-1].status, rig.rows()) == (Status.OK, [(120, "withdrawn"), (120, None)])


def test_a_reading_that_is_withdrawn_after_an_unplugging_is_in_no_score_or_export_of_the_recording(rig, tmp_path):
    rig.press("204/64\r")
    rig.shown += rig.play(10)
    rig.unplug(900)
    rig.play(10)
    rig.press("x\r")
    last = rig.play(10)[-1]
    rig.end()
    checks = ReplayChecks()
    for reading in Replay(tmp_path / "r", on_entry=checks.add_entry).readings():
        checks.add_reading(reading)
    assert (reading.sbp_mmhg, checks.finish()) == (last.sbp_mmhg, None)
    assert list(read_typed_readings(tmp_path / "r").roles) == [Calibration(0, 120, 80)]


def test_the_history_withdraws_a_reading_from_before_the_clock_was_set_back(rig):
    rig.press("204/64\r")
    rig.play(10)
    rig.clock.unix -= 3600
    rig.play(2)
    rig.history("--withdraw", "204/64")
    assert rig.play(5)[-1].sbp_mmhg == pytest.approx(120, abs=2)
