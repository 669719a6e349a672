"""One run at a time in a state folder, and no trust in a store that could not have been updated."""

import errno
import subprocess

import pytest

from driving import COMMAND, ENVIRONMENT, assert_one_line, sphygmo
from rig import Rig
from sphygmo_edge import Calibration, Status
from sphygmo_edge.storage.state_folder import lock_state_folder


def test_a_second_run_is_told_who_holds_the_folder_and_a_killed_one_leaves_no_lock(tmp_path):
    words = ["run", "--port", "-", "--sensor", "text", "--rate", "50", "--json", "--state", str(tmp_path)]
    with subprocess.Popen([*COMMAND, *words], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=ENVIRONMENT) as first:
        assert b"stale" in first.stdout.readline()
        assert_one_line(sphygmo(*words), 2, "in use by", f"process {first.pid}", "--state")
        first.kill()
    with lock_state_folder(tmp_path, "the next run"):
        assert (tmp_path / "in-use-by.txt").read_text() == "the next run"
    assert not (tmp_path / "in-use-by.txt").exists()


def test_a_read_only_folder_brings_back_no_calibration(bundle, tmp_path, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    rig = Rig().start(bundle, state_folder=tmp_path, calibrations=[Calibration(0, 160, 100)])
    rig.play(20)
    rig.end()
    monkeypatch.setattr("sphygmo_edge.files.open_privately", read_only)
    monkeypatch.setattr("pathlib.Path.write_bytes", read_only)
    last = rig.start(bundle, state_folder=tmp_path, calibrations=[Calibration(0, 120, 80)]).play(20)[-1]
    assert (last.sbp_mmhg, last.alarms) == (pytest.approx(120, abs=4), ("calibration_not_stored",))
    readings = rig.start(bundle, state_folder=tmp_path).play(15)
    assert not any(reading.sbp_mmhg for reading in readings) and readings[-1].status == Status.UNCALIBRATED
    assert "cannot be written" in rig.view.notice
