"""The instrument in a closed loop with a simulated patient and cuff, without the serial line."""

import os
import shutil
from itertools import pairwise

import pytest

from driving import SAMPLES
from sphygmo_edge import Calibration, Reading, Signal, Status, load_bundle
from sphygmo_edge.cuff_result import CuffResult
from sphygmo_edge.device.calibration_store import CalibrationStore
from sphygmo_edge.device.cuff_schedule import CuffSchedule
from sphygmo_edge.device.instrument import Instrument, Setup
from sphygmo_edge.pipeline import Options
from sphygmo_edge.sensors.hub.messages import KeepAlive, StartSweep
from sphygmo_edge.sensors.stream import LinkHealth
from sphygmo_host.bench.sources import CuffedSource
from sphygmo_host.patient import SimulatedPatient, arterial_mmhg


class Rig:
    def __init__(self, bundle, cuff=True, **setup):
        self.source = CuffedSource(SimulatedPatient(9999), arterial_mmhg) if cuff else SimulatedPatient(9999)
        self.views, self.sweeps_s, self.pump_works, self.t_ms = [], [], True, 0
        self.instrument = Instrument(Setup(bundle=bundle, **setup), "rig", self, self.send)

    def show(self, view):
        self.views.append(view)

    def send(self, command):
        if isinstance(command, StartSweep):
            self.sweeps_s.append(self.t_ms // 1000)
        if not isinstance(command, KeepAlive) and self.pump_works:
            self.source.obey(command)

    def run(self, seconds):
        for _ in range(seconds * 5):
            blocks = self.source.between(self.t_ms, self.t_ms + 200)
            self.t_ms += 200
            self.instrument.push(self.source.channels, blocks, LinkHealth())
        return [view.reading for view in self.views[-seconds:]]


def test_a_sweep_pauses_the_readings_and_becomes_the_calibration(bundle):
    rig = Rig(bundle, cuff_every_s=120)
    readings = rig.run(200)
    assert rig.sweeps_s == [1, 121]
    first, second = (i for i, reading in enumerate(readings) if reading.cuff)
    for reading in readings:
        if reading.cuff_mmhg > 15:
            assert (reading.status, reading.sbp_mmhg) == (Status.CUFF_SWEEP, None)
    assert readings[first + 20].sbp_mmhg == pytest.approx(readings[first].cuff.sbp_mmhg, abs=3)
    assert readings[second + 15].calibration_age_s == 15
    assert readings[second].cuff.sbp_mmhg > readings[first].cuff.sbp_mmhg + 10


def test_doubt_asks_a_wearer_who_has_no_automatic_cuff(monkeypatch):
    rig = Rig(load_bundle(), cuff=False, calibrations=[Calibration(0, 120, 80)])
    rig.run(30)
    assert rig.views[-1].notice == ""
    monkeypatch.setattr("sphygmo_edge.pipeline.DOUBT_MARGIN_MMHG", 1)
    rig.run(30)
    assert all("take a cuff reading" in view.notice for view in rig.views[-30:])
    rig.instrument.calibrate("125/82")
    rig.run(1)
    assert "125/82 mmHg taken" in rig.views[-1].notice


def test_a_calibration_that_is_not_used_is_reported(bundle):
    rig = Rig(bundle, cuff=False, calibrations=[Calibration(-500, 170, 100)])
    rig.run(2)
    assert "170/100 is not used" in rig.views[-1].notice


def test_a_cuff_on_the_other_arm_does_not_pause(bundle):
    rig = Rig(bundle, options=Options(cuff_on_ppg_arm=False))
    assert Status.CUFF_SWEEP not in {reading.status for reading in rig.run(60)}


def test_a_key_press_waits_for_the_rest_and_a_refusal_leaves_the_old_calibration(bundle):
    rig = Rig(bundle)
    first = rig.run(50)
    rig.instrument.measure()
    rig.run(42)
    assert rig.sweeps_s[1] - max(r.t_s for r in first if r.cuff_mmhg > 15) >= 30
    rig.instrument.release_cuff()
    readings = rig.run(70)
    assert [reading.cuff.sbp_mmhg for reading in readings if reading.cuff] == [None]
    assert any("cuff refused" in view.notice for view in rig.views)
    assert readings[-1].status == Status.OK
    assert readings[-1].calibration_age_s > 110
    assert len(rig.sweeps_s) == 2, "a sweep that the wearer stopped is not tried again"


def test_a_cuff_that_never_fills_is_reported_and_tried_three_times(bundle):
    rig = Rig(bundle)
    rig.pump_works = False
    rig.run(120)
    assert len(rig.sweeps_s) == 3
    assert any("did not fill" in view.notice for view in rig.views)


def follow(schedule, seconds, result, wants_cuff=False):
    """Each sweep takes 40 s and ends in `result`."""
    asked = []
    for t_s in range(seconds):
        since_s = t_s - asked[-1][0] if asked else 99
        cuff = {"cuff_mmhg": 100 if since_s <= 40 else 0, "cuff": result if since_s == 41 else None}
        if sweep := schedule.decide(Reading(t_s=t_s, status=Status.OK, wants_cuff=wants_cuff, **cuff)):
            asked.append((t_s, sweep.top_mmhg))
    return asked


def test_lost_confidence_asks_early_but_not_without_pause():
    good = CuffResult(sbp_mmhg=150, dbp_mmhg=90, status="ok")
    assert follow(CuffSchedule(900), 1000, good) == [(0, 170), (900, 190)]
    assert [t_s for t_s, _ in follow(CuffSchedule(900), 1000, good, wants_cuff=True)] == [0, 341, 682]
    assert follow(CuffSchedule(0), 1000, good, wants_cuff=True) == []
    assert all(b - a >= 40 + 30 for (a, _), (b, _) in pairwise(follow(CuffSchedule(1), 400, good)))


def test_a_cuff_under_systole_is_pumped_higher_up_to_a_limit():
    asked = follow(CuffSchedule(900), 1200, CuffResult(status="below_systole", reason="low"))
    assert [top_mmhg for _, top_mmhg in asked] == [170, 210, 250, 260]


def test_the_calibration_survives_a_restart_and_expires(bundle, tmp_path, monkeypatch):
    monkeypatch.setattr("time.time", lambda: 1000.0)
    Rig(bundle, cuff=False, state_folder=tmp_path, calibrations=[Calibration(0, 141, 91)]).run(20)
    monkeypatch.setattr("time.time", lambda: 1500.0)
    readings = Rig(bundle, cuff=False, state_folder=tmp_path, options=Options(expiry_s=540)).run(40)
    assert readings[15].sbp_mmhg == pytest.approx(141, abs=3)
    assert readings[15].calibration_age_s > 515
    assert (readings[-1].status, readings[-1].sbp_mmhg) == (Status.CALIBRATION_EXPIRED, None)
    monkeypatch.setattr("time.time", lambda: 10.0)
    assert Rig(bundle, cuff=False, state_folder=tmp_path).run(15)[-1].status == Status.UNCALIBRATED, (
        "the clock was set back"
    )


def test_a_power_cut_in_mid_write_leaves_the_old_calibration(bundle, tmp_path):
    store = CalibrationStore(tmp_path, bundle.digest)
    Rig(bundle, cuff=False, state_folder=tmp_path, calibrations=[Calibration(0, 141, 91)]).run(20)
    before = store.path.read_bytes()
    if (child := os.fork()) == 0:

        def cut(descriptor):
            os.ftruncate(descriptor, 20)
            os._exit(9)

        os.fsync = cut
        store.save(store.load(2e9), 3e9)
        os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    assert store.path.read_bytes() == before
    assert store.load(2e9)[0].calibration.sbp_mmhg == 141


def test_a_damaged_or_unwritable_store_is_reported_and_readings_go_on(bundle, tmp_path):
    store = CalibrationStore(tmp_path, bundle.digest)
    store.path.write_text("{")
    rig = Rig(bundle, cuff=False, state_folder=tmp_path)
    assert rig.run(10)[-1].status == Status.UNCALIBRATED
    assert "damaged" in rig.views[-1].notice
    rig = Rig(bundle, cuff=False, state_folder=store.path, calibrations=[Calibration(0, 120, 80)])
    assert rig.run(20)[-1].status == Status.OK
    assert "not stored" in rig.views[-1].notice


def test_a_version_1_stored_calibration_still_opens(tmp_path):
    store = CalibrationStore(tmp_path, load_bundle(SAMPLES / "bundle-v1").digest)
    shutil.copy(SAMPLES / "calibration-v1.json", store.path)
    [point] = store.load(1_800_000_060)
    assert point.calibration == Calibration(-60, 122, 78)
    assert point.anchor.tolist() == [118.5, 70.25, 90.0]


def test_the_simulated_cuff_stops_the_finger_pulse():
    source = CuffedSource(SimulatedPatient(99), arterial_mmhg)
    source.obey(StartSweep(170, 4))
    swings = [source.between(i, i + 1000)[Signal.PPG].std() for i in range(0, 10_000, 1000)]
    assert swings[9] < swings[0] / 100
