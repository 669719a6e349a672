"""The history's promises: nothing changed, little lost, small, and never in the readings' way."""

import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from dataclasses import fields, replace
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from driving import SAMPLES, patient_counts
from sphygmo_edge import Calibration, Monitor, Reading, Status, load_bundle
from sphygmo_edge.cuff_result import CuffResult
from sphygmo_edge.device.hooks import AlarmChange, Hooks
from sphygmo_edge.errors import InputError
from sphygmo_edge.history import keeper
from sphygmo_edge.history.reader import Span, open_history
from sphygmo_edge.history.rows import MinuteMean
from wearer import START, Run, pressure_fields


def stored(folder, start=None, end=None):
    with open_history(folder) as history:
        return list(history.readings(Span(start, end)))


def is_sound(folder):
    with closing(sqlite3.connect(folder / "history.sqlite")) as connection:
        return connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_every_field_of_a_reading_comes_back(tmp_path):
    with Run(tmp_path) as run:
        run.cuff(120, 80)
        reading = run.second(
            **pressure_fields(131.4, 77.7),
            irregular=True,
            wants_cuff=True,
            model="'); DROP TABLE seconds; --",
            cuff_mmhg=-0.4,
            cuff=CuffResult(status="leak", reason="it leaks"),
            category="elevated",
            activity_g=0.123,
            refused_by="beat_difference",
            widened_by="posture",
            alarms=("cuff_stuck", "other"),
        )
        bare = run.second(status=Status.STALE, pulse_bpm=None, model=None)
    # A field that is added to Reading needs a column, and a value here.
    assert [field.name for field in fields(Reading) if getattr(reading, field.name) == field.default] == []
    assert stored(tmp_path) == [reading, bare]


def test_the_pipelines_own_readings_lose_no_digit(tmp_path):
    channels, counts = patient_counts(50)
    readings = Monitor(channels, load_bundle("tracker"), [Calibration(20, 120, 80)]).push(counts)
    readings = [replace(r, time=(START + timedelta(seconds=r.t_s)).isoformat("T", "milliseconds")) for r in readings]
    with Run(tmp_path) as run:
        for reading in readings:
            run.keeper.hear(reading)
    assert readings[-1].status == Status.OK
    assert stored(tmp_path) == readings


def test_only_the_owner_can_read_it(tmp_path):
    with Run(tmp_path / "state") as run:
        run.seconds(3)
        run.keeper.commit()
        modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.rglob("*")}
    assert modes == {"state": 0o700} | {f"history.sqlite{end}": 0o600 for end in ("", "-wal", "-shm")}


def test_it_goes_on_across_restarts_and_is_read_while_written(tmp_path):
    with Run(tmp_path) as run:
        first = run.seconds(5)
    with Run(tmp_path, START + timedelta(hours=1)) as run:
        second = run.seconds(5)
        run.keeper.commit()
        with open_history(tmp_path) as history:
            export = history.readings(Span())
            begun = next(export)
            later = run.seconds(2)
            run.keeper.commit()
            assert [begun, *export] == first + second
        assert not run.hooks.alarms.active
    assert stored(tmp_path, START + timedelta(minutes=30)) == second + later
    assert stored(tmp_path, end=START + timedelta(seconds=3)) == first[:2]


def test_two_programs_can_share_one_history(tmp_path):
    with Run(tmp_path) as one, Run(tmp_path) as other:
        for run in (one, other) * 3:
            run.seconds(250, 120 if run is one else 140)
            run.keeper.commit()
    with open_history(tmp_path) as history:
        minutes = list(history.minutes(Span()))
    assert sum(minute.mean_of_s for minute in minutes) == 1500
    assert {minute.sbp_mmhg for minute in minutes} == {120, 140}


def test_the_thread_commits_unasked_and_at_the_end(tmp_path, monkeypatch):
    assert keeper.COMMIT_EVERY_S <= 4
    monkeypatch.setattr(keeper, "COMMIT_EVERY_S", 0.05)
    hooks, found = Hooks(), []
    with keeper.keep_history(hooks, tmp_path):
        hooks.listeners[0](Reading(t_s=1, status=Status.WARMING_UP))
        deadline_s = time.monotonic() + 60
        while not found and time.monotonic() < deadline_s:
            time.sleep(0.02)
            with suppress(InputError):
                found = stored(tmp_path)
        hooks.listeners[0](Reading(t_s=2, status=Status.WARMING_UP))
    assert (len(found), len(stored(tmp_path))) == (1, 2)


def test_a_kill_in_the_midst_of_writing_keeps_every_commit(tmp_path):
    program = (
        "import sys, pathlib, wearer\n"
        "run = wearer.Run(pathlib.Path(sys.argv[1]), kept_seconds=10**6)\n"
        "while True: run.seconds(4); run.keeper.commit(); print(int(run.t_s), flush=True)"
    )
    command = [sys.executable, "-c", program, tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[2]) as process:
        while int(process.stdout.readline()) < 700:
            pass
        process.send_signal(signal.SIGKILL)
        committed = int([b"700", *process.stdout.read().split()][-1])
    times_s = [reading.t_s for reading in stored(tmp_path)]
    assert len(times_s) >= committed
    assert times_s == list(range(1, len(times_s) + 1))
    assert is_sound(tmp_path)


def test_a_power_cut_loses_only_the_commit_that_it_tears(tmp_path):
    """The card is left with any part of the last write: of a commit to the log, or of the log's copy into the file."""
    live, cut = tmp_path / "live", tmp_path / "cut"
    files = (live / "history.sqlite", live / "history.sqlite-wal")
    with Run(live) as run:
        assert run.store._connection.execute("PRAGMA synchronous").fetchone() == (2,)  # each commit is flushed
        run.seconds(598)
        run.keeper.commit()
        database, old_log = (path.read_bytes() for path in files)
        run.seconds(4)  # this commit also sums up the minutes
        run.keeper.commit()
        log = files[1].read_bytes()
    checkpointed = files[0].read_bytes()
    sectors = range(len(old_log), len(log), 512)
    states = [(database, log[:at], 598) for at in sectors]
    states += [(database, log[:at] + b"\xff" * len(log[at : at + 512]) + log[at + 512 :], 598) for at in sectors[::3]]
    states += [(checkpointed[:at] + database[at:], log, 602) for at in range(512, len(checkpointed), 3584)]
    assert len(states) > 40
    for torn_database, torn_log, count in states:
        shutil.rmtree(cut, ignore_errors=True)
        cut.mkdir()
        (cut / files[0].name).write_bytes(torn_database)
        (cut / files[1].name).write_bytes(torn_log)
        with open_history(cut) as history:
            assert sum(minute.mean_of_s for minute in history.minutes(Span())) == count
        with Run(cut) as run:
            run.seconds(1)
        assert not run.hooks.alarms.active
        assert is_sound(cut)


def test_a_day_takes_less_than_10_mb_even_with_the_longest_rows(tmp_path):
    with Run(tmp_path) as run:
        run.t_s, run.cuff_t_s = 3e6, 3e6 - 40_000
        for _ in range(7200):
            run.second(**pressure_fields(150, 95), irregular=True, cuff_mmhg=20.0, activity_g=0.2, alarms=("a" * 99,))
    assert 12 * (tmp_path / "history.sqlite").stat().st_size < 10e6


def test_old_seconds_are_thinned_to_minutes_and_none_is_lost(tmp_path):
    with Run(tmp_path, kept_seconds=600) as run:
        for minute in range(60):
            run.seconds(30, 100 + minute), run.seconds(29, 102 + minute), run.second(status=Status.MOVEMENT)
            run.keeper.commit()
    readings = stored(tmp_path)
    minutes = [reading for reading in readings if isinstance(reading, MinuteMean)]
    seconds = readings[len(minutes) :]
    assert 600 <= len(seconds) <= 1260
    assert sum(minute.mean_of_s for minute in minutes) + sum(r.status == Status.OK for r in seconds) == 60 * 59
    assert [minute.sbp_mmhg for minute in minutes] == [101.0 + i for i in range(len(minutes))]
    assert minutes[-1].t_s + 1 == seconds[0].t_s


@pytest.mark.parametrize("step_s", [-30, -3 * 86_400, 10 * 365 * 86_400])
def test_a_clock_step_neither_overwrites_nor_thins(tmp_path, step_s):
    with Run(tmp_path) as run:
        readings = run.seconds(400)
        run.clock.start_unix_s += step_s
        readings += run.seconds(400)
    assert stored(tmp_path) == readings


def test_readings_get_their_date_once_the_clock_is_known(tmp_path):
    with Run(tmp_path) as run:
        run.clock.known = False
        never_dated = run.seconds(3)
    with Run(tmp_path, START - timedelta(days=3)) as run:
        run.clock.known = False
        run.cuff(120, 80)
        run.seconds(700)
        run.keeper.commit()
        assert {reading.time for reading in stored(tmp_path)} == {None}
        run.clock.known, run.clock.start_unix_s = True, START.timestamp()
        run.seconds(2)
    readings = stored(tmp_path)
    assert readings[:3] == never_dated
    assert [datetime.fromisoformat(r.time) - START for r in readings[3:]] == [timedelta(0, s) for s in range(1, 703)]
    assert stored(tmp_path, START) == readings[3:]
    with open_history(tmp_path) as history:
        assert [(cuff.time, cuff.after_id) for cuff in history.cuff_readings(Span())] == [(START, 3)]


def test_a_full_disk_is_an_alarm_and_the_newest_readings_wait_for_room(tmp_path, monkeypatch):
    monkeypatch.setattr(keeper, "MAX_WAITING_ROWS", 200)
    with Run(tmp_path) as run:
        before = run.seconds(5)
        run.keeper.commit()
        run.store._connection.execute("PRAGMA max_page_count = 1")  # the file cannot grow
        run.cuff(130, 85)
        during = run.seconds(150)
        run.keeper.commit()
        during += run.seconds(150)
        run.keeper.commit()
        assert run.hooks.alarms.active == {"history_not_saved": "the history is not being saved: the disk is full"}
        assert stored(tmp_path) == before
        run.store._connection.execute("PRAGMA max_page_count = 1000000")
        run.keeper.commit()
        assert not run.hooks.alarms.active
    assert stored(tmp_path) == before + during[-200:]
    with open_history(tmp_path) as history:
        assert len(history.cuff_readings(Span())) == 1


def test_a_disk_that_hangs_is_an_alarm_and_delays_no_reading(tmp_path, monkeypatch):
    run, writing, answer = Run(tmp_path), threading.Event(), threading.Event()
    monkeypatch.setattr(run.store, "write", lambda *batch: (writing.set(), answer.wait()))
    writer = threading.Thread(target=run.keeper.commit)
    writer.start()
    writing.wait()
    run.seconds(20)
    alarms = run.hooks.alarms.active
    answer.set()
    writer.join()
    run.store.close()
    assert "does not answer" in alarms["history_not_saved"]
    assert not run.hooks.alarms.active


def test_a_folder_that_cannot_be_made_is_an_alarm(tmp_path):
    (tmp_path / "file").touch()
    with Run(tmp_path / "file/state") as run:
        run.seconds(2)
    assert "not a directory" in run.hooks.alarms.active["history_not_saved"]


def test_a_damaged_file_is_kept_and_a_new_one_begun(tmp_path):
    (tmp_path / "history.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="damaged"):
        stored(tmp_path)
    with Run(tmp_path) as run:
        readings = run.seconds(2)
    assert (tmp_path / "history.sqlite.damaged-1").read_bytes() == b"not a database" * 100
    assert "damaged-1" in run.hooks.inbox.take()[0].text
    assert stored(tmp_path) == readings


def test_a_row_that_makes_no_sense_is_counted_as_lost(tmp_path):
    with Run(tmp_path) as run:
        run.seconds(2)
        run.keeper.commit()
        run.store._connection.execute("UPDATE seconds SET status = 'o\x7f'")
    with open_history(tmp_path / "history.sqlite") as history:
        assert (list(history.readings(Span())), history.lost["seconds"]) == ([], 2)


def test_a_history_that_is_deleted_under_the_program_begins_again(tmp_path):
    with Run(tmp_path / "state") as run:
        run.seconds(2)
        run.keeper.commit()
        (tmp_path / "state/history.sqlite").unlink()
        readings = run.seconds(2)
    assert stored(tmp_path / "state") == readings


@pytest.mark.parametrize(("pragma", "words"), [("user_version = 4", "upgrade"), ("application_id = 7", "another")])
def test_a_later_releases_file_and_a_strangers_are_left_alone(tmp_path, pragma, words):
    with Run(tmp_path) as run:
        run.store._connection.execute(f"PRAGMA {pragma}")
    content = (tmp_path / "history.sqlite").read_bytes()
    with Run(tmp_path) as run:
        run.seconds(2)
    assert words in run.hooks.alarms.active["history_not_saved"]
    with pytest.raises(InputError, match=words):
        stored(tmp_path)
    assert (tmp_path / "history.sqlite").read_bytes() == content


def test_a_copy_with_its_log_is_read_where_no_index_can_be_made(tmp_path):
    with Run(tmp_path / "live") as run:
        readings = run.seconds(5)
        run.keeper.commit()
        copy = shutil.copytree(tmp_path / "live", tmp_path / "a copy? 100%", ignore=shutil.ignore_patterns("*-shm"))
    (copy / "history.sqlite-shm").symlink_to("missing/file")  # as on a read-only card, which root cannot imitate
    assert stored(copy) == readings


def test_alarms_are_kept_with_their_start_and_end(tmp_path):
    with Run(tmp_path) as run:
        for active in (True, False, True):
            run.keeper.hear(AlarmChange(run.clock.time(), "cuff_stuck", "take the cuff off", active))
            run.seconds(10)
    with open_history(tmp_path) as history:
        alarms = [(alarm.time, alarm.ended, alarm.words) for alarm in history.alarms(Span())]
    after = [START + timedelta(seconds=s) for s in (0, 10, 20)]
    assert alarms == [(after[0], after[1], "take the cuff off"), (after[2], None, "take the cuff off")]


def test_the_sample_of_version_1_opens_whole_and_is_written_on(tmp_path):
    folder = shutil.copytree(SAMPLES / "history-v1", tmp_path / "state")
    with Run(folder, START + timedelta(days=1)) as run:
        added = run.seconds(1)
    *old, new = stored(folder)
    assert [new] == added
    assert (len(old), sum(isinstance(reading, MinuteMean) for reading in old)) == (82, 10)
    assert (old[0].time, old[0].sbp_mmhg, old[0].mean_of_s) == (None, 120, 5)
    assert (old[-1].time, old[-1].alarms, old[-1].cuff.status) == (
        "2026-03-02T08:10:11.000+01:00",
        ("cuff_stuck",),
        "leak",
    )
    with open_history(folder) as history:
        checks = [cuff.check for cuff in history.cuff_readings(Span())]
        assert [check.estimate and (check.estimate.mmhg, check.held_mmhg) for check in checks] == [
            None,
            ((124, 82), (120, 80)),
        ]
        assert [alarm.name for alarm in history.alarms(Span())] == ["cuff_stuck"]
