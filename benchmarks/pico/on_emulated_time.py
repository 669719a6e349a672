"""Runs `sphygmo` by the emulator's clock, since it rightly refuses a stream that is slower than its own.

python on_emulated_time.py CLOCK_FILE run ...
"""

import mmap
import runpy
import sys
import time
from pathlib import Path

with Path(sys.argv.pop(1)).open("r+b") as file:
    seconds = memoryview(mmap.mmap(file.fileno(), 8)).cast("d")
started_unix_s = time.time() - seconds[0]
vars(time).update(
    monotonic=lambda: seconds[0], clock_gettime=lambda _: seconds[0], time=lambda: started_unix_s + seconds[0]
)
runpy.run_module("sphygmo_host", run_name="__main__")
