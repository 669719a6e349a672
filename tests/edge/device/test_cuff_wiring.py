"""Each call between the live loop and the cuff's controller is made. The stop and the quit are in test_instrument."""

import pytest

from rig import Rig
from sphygmo_edge import Calibration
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
