"""Counts the instructions of pieces of work with valgrind. Unlike a time, a count does not depend on the load.

A benchmark runs itself again under valgrind. There it sets its work up, and calls `run_forked`, which does each piece
in a forked process. The count of a fork that does nothing is taken off, so the setting up costs nothing.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

Work = Callable[[int], object]
"""Does the work of so many seconds of signal."""
VALGRIND = ("valgrind", "--tool=cachegrind")


def count(arguments: Sequence[str], valgrind: Sequence[str] = VALGRIND, python: str = sys.executable) -> list[float]:
    """The instructions for each second of each piece of work that Python, given these arguments, passes to a fork."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*valgrind, "-q", "--cache-sim=no", f"--cachegrind-out-file={folder}/%p", python, *arguments]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "0"}
        ended = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
        if ended.returncode:
            raise SystemExit(f"valgrind ended with status {ended.returncode}:\n{ended.stderr[-2000:]}")

        def total(pid: int) -> int:
            return int(Path(folder, str(pid)).read_text().rpartition("summary:")[2].split()[0])

        return [(total(busy) - total(idle)) / seconds for idle, busy, seconds in json.loads(ended.stdout)]


def run_forked(works: Iterable[Work], seconds: int) -> None:
    print(json.dumps([(_forked(work, 0), _forked(work, seconds), seconds) for work in works]))


def _forked(work: Work, seconds: int) -> int:
    if (pid := os.fork()) == 0:
        status = 1
        try:
            work(seconds)
            status = 0
        finally:
            os._exit(status)
    if os.waitpid(pid, 0)[1]:
        raise SystemExit("a piece of work failed")
    return pid
