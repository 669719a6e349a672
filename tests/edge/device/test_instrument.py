"""The instrument in a closed loop with a simulated patient and cuff, without the serial line."""

import pytest

from sphygmo_edge import Calibration, Signal, Status, load_bundle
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
        return list({id(view.reading): view.reading for view in self.views}.values())[-seconds:]


def test_a_sweep_pauses_the_readings_and_becomes_the_calibration(bundle):
    rig = Rig(bundle, cuff_every_s=120)
    readings = rig.run(200)
    assert rig.sweeps_s == [1, pytest.approx(121, abs=1)]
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
    assert all("take a cuff reading" in view.advice for view in rig.views[-30:])
    rig.instrument.calibrate("125/82")
    rig.run(1)
    assert "125/82 mmHg taken" in rig.views[-1].notice


def test_a_calibration_that_is_not_used_is_reported(bundle):
    rig = Rig(bundle, cuff=False, calibrations=[Calibration(-700, 170, 100)])
    rig.run(2)
    assert "170/100 is not used" in rig.views[-1].advice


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
    assert any("the cuff is stopped" in view.notice for view in rig.views)
    assert readings[-1].status == Status.OK
    assert readings[-1].calibration_age_s > 110
    assert len(rig.sweeps_s) == 2, "a sweep that the wearer stopped is not tried again"


def test_a_cuff_that_never_fills_is_reported_and_tried_three_times(bundle):
    rig = Rig(bundle)
    rig.pump_works = False
    rig.run(120)
    assert len(rig.sweeps_s) == 3
    assert any("did not fill" in view.notice for view in rig.views)


def test_the_simulated_cuff_stops_the_finger_pulse():
    source = CuffedSource(SimulatedPatient(99), arterial_mmhg)
    source.obey(StartSweep(170, 4))
    swings = [source.between(i, i + 1000)[Signal.PPG].std() for i in range(0, 10_000, 1000)]
    assert swings[9] < swings[0] / 100
