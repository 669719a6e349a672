"""What the history costs: its size, its writes, what a kill loses, and the time and memory that a report takes.

python benchmarks/history.py [--days 30]
"""

import argparse
import itertools
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from sphygmo_edge import Calibration, Monitor, Reading, load_bundle
from sphygmo_edge.clock import iso_time
from sphygmo_edge.device.hooks import CuffReading, Hooks
from sphygmo_edge.history.keeper import COMMIT_EVERY_S, Keeper
from sphygmo_edge.history.reader import Span, open_history
from sphygmo_edge.history.store import KEPT_SECONDS, Store
from sphygmo_host.table import Table
from sphygmo_host.wearer import STILL_CHANNELS, SimulatedWearer

_DAY_S, _CUFF_EVERY_S, _KILLS = 86_400, 900, 8
_COMMAND = [sys.executable, "-m", "sphygmo_host"]


def written_mb() -> float:
    """What this process has sent to the disk so far, in whole pages, as the kernel counts it."""
    return int(Path("/proc/self/io").read_text().partition("write_bytes:")[2].split()[0]) / 1e6


def write_day(folder: Path) -> list[list[str]]:
    """The simulated wearer's readings over and over, with a commit as often as on the device."""
    wearer = SimulatedWearer(300, STILL_CHANNELS, None)
    monitor = Monitor(wearer.channels, load_bundle("tracker"), [Calibration(30, 120, 80)])
    readings = itertools.cycle(monitor.push(wearer.between(0, 300_000))[40:])
    store, start_unix_s, cpu_s = Store(folder), time.time() - _DAY_S, 0.0
    keeper, before_mb = Keeper(Hooks(), store), written_mb()
    for t_s in range(_DAY_S):
        when, age_s = iso_time(start_unix_s + t_s), t_s % _CUFF_EVERY_S
        reading: Reading = replace(next(readings), t_s=t_s, time=when, calibration_age_s=age_s, activity_g=0.02)
        began_s = time.process_time()
        if age_s == 0:
            keeper.hear(CuffReading(when, t_s, 120, 80, "hub"))
        keeper.hear(reading)
        if (t_s + 1) % COMMIT_EVERY_S == 0:
            keeper.commit()
        cpu_s += time.process_time() - began_s
    store.close()
    return [
        ["a day takes", f"{store.path.stat().st_size / 1e6:.1f} MB"],
        ["a day writes", f"{written_mb() - before_mb:.0f} MB in {_DAY_S / COMMIT_EVERY_S:,.0f} commits"],
        ["a second costs", f"{1e6 * cpu_s / _DAY_S:.0f} µs of CPU"],
    ]


def repeat_day(path: Path, days: int) -> None:
    """Copy the day into the days after it, and thin the seconds as the device would have."""
    with closing(sqlite3.connect(path)) as connection, connection:
        for table in ("seconds", "minutes", "cuff_readings"):
            key, _, _, *rest = (column[1] for column in connection.execute(f"PRAGMA table_info({table})"))
            first_day = max(days - KEPT_SECONDS // _DAY_S, 1) if table == "seconds" else 1
            for day in range(first_day, days):
                shifted = f"{key} + {day * _DAY_S}, segment, at_ms + {1000 * day * _DAY_S}, {', '.join(rest)}"
                connection.execute(f"INSERT INTO {table} SELECT {shifted} FROM {table} WHERE {key} <= {_DAY_S}")
        connection.execute("DELETE FROM seconds WHERE id <= ?", (days * _DAY_S - KEPT_SECONDS,))


def time_command(*words: str | Path) -> str:
    """From the start of Python to its exit. The peak is the command's own, since a child inherits ours in its usage."""
    program = (
        "import atexit, sys; from sphygmo_host.cli import main\n"
        "atexit.register(lambda: sys.stderr.write(open('/proc/self/status').read())); main()"
    )
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, "-c", program, "history", *words], check=True, capture_output=True, text=True
    )
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])
    return f"{cpu_s:.1f} s of CPU, {int(done.stderr.partition('VmHWM:')[2].split()[0]) * 1024 / 1e6:.0f} MB"


def lost_by_kill(folder: Path, after_readings: int) -> int:
    """Kill a live `sphygmo run`, and count the readings that it had printed but not kept."""
    command = [*_COMMAND, "run", "--sensor", "text", "--port", "-", "--rate", "125", "--columns", "ppg", "--json"]
    wearer = SimulatedWearer(after_readings + 10, STILL_CHANNELS, None)
    pipe = subprocess.PIPE
    with subprocess.Popen([*command, "--state", folder], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as run:
        assert run.stdin is not None and run.stdout is not None
        for second in range(after_readings):
            counts = next(iter(wearer.between(1000 * second, 1000 * second + 1000).values()))
            run.stdin.write("".join(f"{count}\n" for count in counts).encode())
            run.stdin.flush()
            time.sleep(1)
        run.kill()
        printed = len(run.stdout.readlines())
    with open_history(folder) as history:
        return printed - len(list(history.readings(Span())))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=30)
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory(dir=".") as name:  # /tmp may be in memory, where no write is counted
        folder = Path(name)
        rows = write_day(folder)
        repeat_day(Store(folder).path, days)
        rows.append([f"the report of {days} days", time_command("--state", folder, "--report", folder)])
        lost = [lost_by_kill(folder / str(kill), 12 + kill) for kill in range(_KILLS)]
        rows.append([f"readings lost by each of {_KILLS} kills", ", ".join(map(str, lost))])
    print(Table("The history", ("", "measured"), rows))


if __name__ == "__main__":
    main()
