"""Each call between the live loop and the cuff's controller is made. The stop and the quit are in test_instrument."""

import numpy as np
import pytest

from patient import SimulatedPatient
from rig import PPG_ALONE, Rig
from sphygmo_edge import Calibration
from sphygmo_edge.channels import ACC_SIGNALS, Channel
from sphygmo_edge.sensors.hub.messages import KeepAlive, ReleaseCuff


def test_a_hub_that_is_unplugged_in_mid_sweep_is_told_to_release_and_the_wearer_is_warned(bundle):
    rig = Rig(cuff=True).start(bundle)
    rig.play(5)
    rig.unplug(8)
    rig.unplug(8)
    assert (rig.commands[-1][1], list(rig.view.alarms)) == (ReleaseCuff(), ["cuff_unseen"])


def test_each_reading_keeps_the_hub_alive(bundle):
    rig, sent = Rig(), []
    rig.send = sent.append
    rig.start(bundle).play(3)
    assert sent == [KeepAlive(1), KeepAlive(2), KeepAlive(3)]


@pytest.mark.parametrize("stored", [False, True])
def test_a_calibration_from_elsewhere_puts_off_the_first_sweep(bundle, tmp_path, stored):
    rig = Rig(cuff=True).start(bundle, calibrations=[Calibration(0, 120, 80)], state_folder=tmp_path)
    rig.play(20)
    if stored:
        rig.start(bundle, state_folder=tmp_path).play(5)
    assert rig.sweeps == []


def test_a_wearer_is_asked_for_a_cuff_reading_only_once_the_cuff_has_halted(bundle, monkeypatch):
    rig, automatic = Rig(cuff=True).start(bundle), []
    rig.pump_works = False
    presenter = rig.runtime.instrument.presenter
    show = presenter.show_result

    def note_and_show(result, is_automatic, **more):
        automatic.append(is_automatic)
        return show(result, is_automatic, **more)

    monkeypatch.setattr(presenter, "show_result", note_and_show)
    rig.play(100)
    assert (automatic[0], automatic[-1]) == (True, False)


def test_the_light_is_held_while_a_calibration_is_paired_and_while_the_cuff_sweeps(bundle):
    for cuff, calibrations in ((False, [Calibration(0, 120, 80)]), (True, [])):
        rig, sent = Rig(cuff=cuff), []
        rig.send = lambda command, sent=sent, obey=rig.send: (sent.append(command), obey(command))
        readings = rig.start(bundle, calibrations=calibrations).play(90)
        held = [command.hold_light for command in sent if isinstance(command, KeepAlive)]
        busy = [r.status == "calibrating" or (r.cuff_mmhg or 0) > 15 for r in readings]
        assert (any(busy), all(hold for hold, is_busy in zip(held, busy, strict=True) if is_busy)) == (True, True)
        assert not held[-1]


class Walker:
    duration_s, swing_g = 10**6, 0.5
    channels = (*PPG_ALONE, *(Channel(axis, 50) for axis in ACC_SIGNALS))

    def between(self, start_ms, end_ms):
        swing = 1000 * self.swing_g * np.sin(4 * np.pi * np.arange(start_ms, end_ms, 20) / 1000)
        axes = {axis: (swing + 600).astype(np.int32) for axis in ACC_SIGNALS}
        return SimulatedPatient(self.duration_s, PPG_ALONE).between(start_ms, end_ms) | axes


def test_the_view_says_what_the_cuff_waits_for_and_a_sweep_with_movement_is_no_calibration(bundle):
    rig = Rig(cuff=True, wearer=(walker := Walker())).start(bundle)
    rig.play(20)
    assert (rig.sweeps, rig.view.cuff_waits_for_stillness) == ([], True)
    walker.swing_g = 0.01
    rig.play(44)
    walker.swing_g = 0.5
    assert [reading.cuff.status for reading in rig.play(6) if reading.cuff] == ["movement"]
    assert (rig.view.cuff_waits_for_stillness, 20 < rig.view.cuff_due_in_s < 32) == (False, True)
    walker.swing_g = 0.01
    assert [reading.cuff.status for reading in rig.play(85) if reading.cuff] == ["ok"]
    assert ([top_mmhg for _, top_mmhg in rig.sweeps], rig.view.cuff_halt_reason) == ([170, 170], "")
