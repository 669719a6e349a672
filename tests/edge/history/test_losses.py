"""A history that is locked or damaged gives up what it can, and says what it cannot."""

import json
import sqlite3
from contextlib import closing
from datetime import datetime

import pytest
from click.testing import CliRunner

from driving import sphygmo
from sphygmo_edge import Reading, Status
from sphygmo_edge.device.hooks import Hooks
from sphygmo_edge.errors import Refusal
from sphygmo_edge.history.keeper import keep_history
from sphygmo_edge.history.reader import Span, open_history
from sphygmo_edge.history.salvage import lost_text
from sphygmo_host.commands.history import history as history_command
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


def damaged(folder, which, thinned=0):
    """A history with one page of seconds overwritten: the first, one in the middle, or the last."""
    with Run(folder) as run:
        run.cuff(120, 80)
        run.seconds(ROWS)
    if thinned:
        with closing(sqlite3.connect(folder / "history.sqlite")) as connection:
            connection.executescript(f"UPDATE seconds SET id = id + {thinned}; VACUUM")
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
        assert lost_text(history.lost) == f"{'an unknown number of' if which == 'last' else count} readings"


def test_damage_to_the_oldest_page_of_a_thinned_history_costs_only_that_page(tmp_path):
    count = damaged(tmp_path, "first", thinned=10**6)
    with open_history(tmp_path) as history:
        assert sum(type(one) is Reading for one in history.readings(Span())) == ROWS - count
        assert lost_text(history.lost) == "an unknown number of readings"


def test_rows_whose_segment_is_lost_keep_their_times_and_pressures(tmp_path):
    with Run(tmp_path) as run:
        run.cuff(120, 80)
        run.seconds(100)
    with closing(sqlite3.connect(path := tmp_path / "history.sqlite")) as connection:
        [page] = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = 'segments'").fetchone()

    def export():
        result = CliRunner().invoke(history_command, ["--state", str(tmp_path), "--json"])
        rows = map(json.loads, result.stdout.splitlines())
        return [(datetime.fromisoformat(row["time"]), row["sbp_mmhg"]) for row in rows], str(result.exception)

    whole, _ = export()
    with path.open("r+b") as file:
        file.seek(4096 * (page - 1))
        file.write(b"\xff" * 4096)
    rows, said = export()
    assert len(rows) == 100 and rows == whole and "time zone, model and alarms could not be read" in said
    with Run(tmp_path):
        pass
    assert export() == (whole, "None")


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
