"""A day of the simulated wearer through `sphygmo run`, as fast as it goes: python benchmarks/soak.py [--hours 24]

Every half hour has a fault and a walk, and every quarter of an hour a typed cuff reading. The runtime keeps its
history, and one page is open all the while.
"""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache
from http.client import HTTPConnection
from itertools import count
from pathlib import Path

from sphygmo_edge import Reading, Signal, Status
from sphygmo_edge.channels import Samples
from sphygmo_host.bench.connection import Connection, listen
from sphygmo_host.bench.device_clock import DeviceClock
from sphygmo_host.bench.device_file import OUR_RUNTIME, load_device
from sphygmo_host.bench.device_lines import DeviceLines
from sphygmo_host.bench.encoders import HubEncoder
from sphygmo_host.bench.faults import Fault, Kind, is_near, judge_fault, schedule_faults
from sphygmo_host.bench.player import Player, playing
from sphygmo_host.bench.wires import PseudoTerminal
from sphygmo_host.table import Table
from sphygmo_host.wearer import CYCLE_S, SimulatedWearer, true_pressure_mmhg

_FAULT_EVERY_S, _CUFF_EVERY_S, _FIRST_CUFF_S = 1800, 900, 40


class _ByTheMinute:
    """The wearer's signals, worked out a minute at a time, which is far quicker than for each frame."""

    def __init__(self, wearer: SimulatedWearer) -> None:
        self.channels, self.duration_s = wearer.channels, wearer.duration_s
        self._minute = lru_cache(1)(lambda first_ms: wearer.between(first_ms, first_ms + 60_000))

    def between(self, start_ms: int, stop_ms: int) -> dict[Signal, Samples]:
        minute, from_ms = self._minute(start_ms - start_ms % 60_000), start_ms % 60_000
        to_ms = from_ms + stop_ms - start_ms
        return {c.signal: minute[c.signal][c.samples_before(from_ms) : c.samples_before(to_ms)] for c in self.channels}


def usage(pid: int) -> tuple[float, float]:
    """The process's resident MB, and its CPU seconds so far."""
    resident_mb = int(Path(f"/proc/{pid}/status").read_text().partition("VmRSS:")[2].split()[0]) / 1000
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return resident_mb, sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


@contextmanager
def open_page(port: int) -> Iterator[Counter[str]]:
    """Ask what a browser asks, as often as it does. Gives the count of each kind of answer."""
    answers: Counter[str] = Counter()
    closed = threading.Event()

    def ask() -> None:
        with closing(HTTPConnection("127.0.0.1", port, timeout=5)) as connection:
            for second in count():
                if closed.wait(1):
                    return
                try:
                    connection.request("GET", "/now" if second % 10 else "/trend")
                    with connection.getresponse() as response:
                        answers["answered" if response.read() and response.status == 200 else "refused"] += 1
                except OSError:
                    connection.close()
                    answers["unanswered" if answers["answered"] else "before the start"] += 1

    thread = threading.Thread(target=ask)
    thread.start()
    try:
        yield answers
    finally:
        closed.set()
        thread.join()


def wear(duration_s: int, faults: Sequence[Fault], state: str, port: int) -> Iterator[tuple[Reading, int]]:
    """Each reading, with the runtime's process id."""
    wearer = SimulatedWearer(duration_s, cycles_between_walks=_FAULT_EVERY_S // CYCLE_S)
    with closing(PseudoTerminal()) as wire, closing(PseudoTerminal()) as keys, Path(keys.device).open() as keyboard:
        command = [sys.executable, "-m", "sphygmo_host", "run", "--sensor", "hub", "--port", wire.device, "--json"]
        command += ["--trust-rate", "--state", state, "--web", str(port)]
        player = Player(wire, _ByTheMinute(wearer), HubEncoder(wearer.channels), 0, faults)
        with subprocess.Popen(command, stdin=keyboard, stdout=subprocess.PIPE) as runtime:
            assert runtime.stdout is not None
            connection, (device, _) = Connection(wire, keys, runtime.stdout.fileno(), runtime), load_device(OUR_RUNTIME)
            try:
                with playing(player):
                    cuff_due_s = _FIRST_CUFF_S
                    for reading in listen(connection, device, player, DeviceLines(device), DeviceClock((), True)):
                        if reading.t_s >= cuff_due_s:
                            typed = "{:.0f}/{:.0f}\r".format(*true_pressure_mmhg(cuff_due_s - 15))
                            os.write(keys.fileno(), typed.encode())
                            cuff_due_s += _CUFF_EVERY_S
                        yield reading, runtime.pid
            finally:
                runtime.kill()


def faults_table(faults: Sequence[Fault], readings: Sequence[Reading]) -> Table:
    rows = []
    for kind in dict.fromkeys(sorted(fault.kind for fault in faults)):
        outcomes = [judge_fault(fault, readings) for fault in faults if fault.kind == kind]
        passed, longest_s = sum(not one.failure for one in outcomes), max(one.back_after_s or 0 for one in outcomes)
        rows.append([kind, f"{passed} of {len(outcomes)}", f"{longest_s:g}"])
    return Table("Faults", ("fault", "passed", "longest way back, s"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=int, default=24)
    hours = parser.parse_args().hours
    duration_s = 3600 * hours + 30
    faults = schedule_faults(list(Kind)[: 2 * hours], duration_s, seed=0, spacing_s=_FAULT_EVERY_S, repeat=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    near_faults: list[Reading] = []
    hourly: list[list[str]] = []
    statuses: Counter[Status] = Counter()
    with tempfile.TemporaryDirectory() as state, open_page(port) as answers:
        for reading, pid in wear(duration_s, faults, state, port):
            statuses[reading.status] += 1
            if is_near(faults[min(int(reading.t_s // _FAULT_EVERY_S), len(faults) - 1)], reading):
                near_faults.append(reading)
            if (hour := len(hourly) + 1) * 3600 <= reading.t_s:
                hourly.append([str(hour), *(f"{value:.1f}" for value in usage(pid))])
        stored_mb = sum(path.stat().st_size for path in Path(state).rglob("*") if path.is_file()) / 1e6
    shown = [row for row in hourly if int(row[0]) == 1 or int(row[0]) % max(hours // 4, 1) == 0]
    notes = [
        f"Statuses: {', '.join(f'{status} {n / statuses.total():.2%}' for status, n in statuses.most_common())}.",
        f"The page's requests: {dict(answers)}. The state folder holds {stored_mb:.1f} MB.",
    ]
    print(Table(f"{hours} h", ("hour", "resident MB", "CPU s so far"), shown, notes))
    print(faults_table(faults, near_faults))


if __name__ == "__main__":
    main()
