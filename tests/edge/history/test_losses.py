"""A history that is locked or damaged gives up what it can, and says what it cannot."""

import sqlite3
from contextlib import closing

import pytest

from driving import sphygmo
from sphygmo_edge import Reading, Status
from sphygmo_edge.device.hooks import Hooks
from sphygmo_edge.errors import Refusal
from sphygmo_edge.history.keeper import keep_history
from sphygmo_edge.history.reader import Span, open_history
from wearer import Run, SetClock

ROWS = 1560


def test_readings_that_a_lock_kept_out_are_saved_beside_the_history_and_the_end_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("sphygmo_edge.history.schema._BUSY_TIMEOUT_S", 0.05)
    with Run(tmp_path):
        pass
    hooks = Hooks(clock=SetClock())
    with closing(sqlite3.connect(tmp_path / "history.sqlite", isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with (
            pytest.raises(Refusal, match=r"60 readings could not be added.*unsaved-1.*locked"),
            keep_history(hooks, tmp_path),
        ):
            for t_s in range(60):
                hooks.listeners[0](Reading(t_s=t_s, status=Status.UNCALIBRATED, time=hooks.clock.time()))
    with open_history(tmp_path / "history.sqlite.unsaved-1") as history:
        assert len(list(history.readings(Span()))) == 60


def damaged(folder, which):
    """A history with one page of seconds overwritten: the first, one in the middle, or the last."""
    with Run(folder) as run:
        run.cuff(120, 80)
        run.seconds(ROWS)
    content = bytearray((folder / "history.sqlite").read_bytes())
    pages = [
        start for start in range(0, len(content), 4096) if content[start : start + 4096].count(b"hypertension") > 3
    ]
    start = pages[{"first": 0, "middle": len(pages) // 2, "last": -1}[which]]
    count = content[start : start + 4096].count(b"hypertension")
    content[start : start + 4096] = b"\xff" * 4096
    (folder / "history.sqlite").write_bytes(content)
    return count


@pytest.mark.parametrize("which", ["first", "middle", "last"])
def test_one_damaged_page_costs_only_its_own_rows(tmp_path, which):
    count = damaged(tmp_path, which)
    with open_history(tmp_path) as history:
        seconds = [one for one in history.readings(Span()) if type(one) is Reading]
        assert len(seconds) == ROWS - count and 0 < count < 80
        assert history.lost["seconds"] == (1 if which == "last" else count)


def test_the_export_gives_what_can_be_read_and_says_what_was_lost(tmp_path):
    count = damaged(tmp_path, "middle")
    result = sphygmo("history", "--state", tmp_path, "--json")
    assert (result.returncode, len(result.stdout.splitlines())) == (1, ROWS - count)
    assert f"about {count} readings could not be read" in result.stderr


@pytest.mark.parametrize("which", ["middle", "last"])
def test_a_run_notices_the_damage_and_goes_on_with_the_rows_that_are_left(tmp_path, which):
    count = damaged(tmp_path, which)
    with Run(tmp_path) as run:
        run.seconds(5)
    assert "damaged-1" in run.hooks.inbox.take()[0].text
    with open_history(tmp_path) as history:
        assert len(list(history.readings(Span()))) == ROWS - count + 5
        assert (len(history.cuff_readings(Span())), history.lost.total()) == (1, 0)
