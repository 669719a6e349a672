"""Tries the hub's firmware on an emulated Pico, prints its budget, and fails past it. `make pico` runs this.

It installs the firmware by the manual's own lines, and plays a record through the chips to `sphygmo run`, for one
whole sweep. Then it tries a host that stops reading, a stuck bus and a hang, each while the pump runs.

It needs Debian 12, CMake, Node 20, and a record with a PPG, an ECG and an arterial line, such as bidmc09. It builds
MicroPython 1.25 once, into build/pico, and takes about 10 minutes. It cannot show an ESP32, electrical faults, or a
chip that differs from its documents, and its model of the flash cache was not checked against a board.

With all sensors, USB and UART, the hub was busy for 42 % of the time while pumping, dropped no PPG sample, and gave no
invalid cuff sample. The PPG's time against the ECG's had a standard deviation of 1.46 ms.
"""

import argparse
import json
import mmap
import re
import shlex
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from recorded_wearer import RecordedWearer

from pico import Pico
from sphygmo_edge.channels import LEAD_OFF, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.sensors.hub.cuff_status import CuffActivity, Reason
from sphygmo_edge.sensors.hub.messages import AskHello, Command, KeepAlive, StartSweep, encode
from sphygmo_edge.sensors.hub.stream import HubStream

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
FIRMWARE = ROOT / "boards/sphygmo_boards/firmware"
_CHIPS = ["max30102", "lis3dh", "mprls"]
_REST_SLOWDOWN = 6
"""While the cuff only rests, a slower processor gives the emulator fewer instructions to run."""


class Trial:
    def __init__(self, work: Path, record: Path, firmware: Path) -> None:
        sys.path.append(str(ROOT / "tests/hub_sim"))
        self._work, self._firmware = work, firmware
        self._world = import_module("world").World({"seconds": 1e6})
        self._wearer = RecordedWearer(record, self._world)
        bus = import_module("chips").Bus(self._world, _CHIPS)
        self._clock_error = abs(bus.chips[_CHIPS[0]].clock - 1)
        self.pico = Pico(work, self._world, bus, json.loads((firmware / "pins/pico.json").read_text()))
        self._stream, self._decoded = HubStream(), 0
        self._counts: dict[Signal, list[int]] = {}
        self.missed = 0

    def expect(self, name: str, value: float, limit: float, unit: str = "") -> None:
        self.missed += not value <= limit
        figure = f"{value:.2f}" if isinstance(value, float) else f"{value:d}"
        print(f"{'ok ' if value <= limit else 'BAD'} {name:<58}{figure:>7}  at most {limit:g} {unit}", flush=True)

    def follow_manual(self, heading: str) -> None:
        """Run the `mpremote` lines of the manual's first example after this text."""
        example = (ROOT / "docs/hub.md").read_text().split(heading)[1].split("```")[1]
        for words in re.findall(r"^mpremote (.*)", example, re.MULTILINE):
            self.pico.run_until(lambda: False, 2)  # It boots.
            line = shlex.join([str(self._work / "tools/bin/mpremote"), "connect", self.pico.port]) + " " + words
            with self._host(["sh", "-c", line], cwd=self._firmware, stdout=subprocess.DEVNULL) as mpremote:
                self.pico.run_until(lambda: mpremote.poll() is not None, 300)
                self.expect(f"mpremote {words}", mpremote.returncode != 0, 0, "errors")
        self.pico.run_until(lambda: False, 2)

    def sweep_with_sphygmo_run(self, scratch: Path) -> None:
        self._wait_out_the_rest()
        clock_file, output = scratch / "clock", scratch / "readings"
        clock_file.write_bytes(struct.pack("d", self.pico.t_s))
        words = ["run", "--port", self.pico.port, "--json", "--no-store", "--cuff-arm", "other"]
        command = [sys.executable, str(HERE / "on_emulated_time.py"), str(clock_file), *words]
        with clock_file.open("r+b") as file, mmap.mmap(file.fileno(), 8) as clock, output.open("w") as out:

            def play_until(done: Callable[[], object], limit_s: float) -> None:
                def step() -> object:
                    struct.pack_into("d", clock, 0, self.pico.t_s)
                    return done()

                self.pico.run_until(step, limit_s)

            with self._host(command, stdout=out):
                play_until(lambda: self._world.pump, 60)
                self._listen_afresh()
                start_s = self.pico.t_s
                play_until(lambda: self._status()[1] == Reason.FINISHED, 120)
                true_mmhg = self._wearer.pressure_mmhg(start_s, self.pico.t_s)
                self._judge_budget()
                play_until(lambda: False, 8)
        readings = [json.loads(line) for line in output.read_text().splitlines()]
        cuff: dict[str, float] = next((reading["cuff"] for reading in readings if reading["cuff"]), {})
        for name, mmhg in zip(("sbp_mmhg", "dbp_mmhg"), true_mmhg, strict=True):
            error_mmhg = abs((cuff.get(name) or np.inf) - mmhg)
            self.expect(f"the sweep's {name[:3].upper()} against the record's {mmhg:.0f}", error_mmhg, 12, "mmHg")
        self.expect(
            "of the last 3 readings, those without a pressure", sum(r["status"] != "ok" for r in readings[-3:]), 0
        )

    def stop_reading_and_then_stick_the_bus(self) -> None:
        self._start_sweep()
        resets, self.pico.passes = self.pico.resets, []
        self.pico.faults["host_not_reading"] = True
        self._keep_alive_until(lambda: False, 3)
        self.expect("the longest pass while the host does not read", max(self.pico.passes)[0] / 1000, 20, "ms")
        self.pico.faults = {}
        self._keep_alive_until(lambda: False, 1)
        self.expect("frames damaged by that", self._stream.health.bad_frames, 0)
        self.expect("sweeps ended by that", not self._world.pump, 0)
        self.pico.faults["stuck_bus"] = True
        self.expect("a stuck bus opens the valve after", self._keep_alive_until(self._is_released, 3), 0.4, "s")
        self._keep_alive_until(lambda: False, 2)
        untold = self._status() != (CuffActivity.UNFIT, Reason.SENSOR_SILENT) or self.pico.resets > resets
        self.expect("the hub restarts for it, or does not say why", untold, 0)
        self.pico.faults = {}
        self._keep_alive_until(lambda: False, 3)
        lost = sum(count <= LEAD_OFF for counts in self._counts.values() for count in counts[-20:])
        self.expect("samples still invalid 3 s after the bus is free", lost, 0)

    def hang(self) -> None:
        self._start_sweep()
        self.pico.faults["hang"] = True
        opened_s = self._keep_alive_until(
            self._is_released, 3
        )  # The hang's start and its end are each seen 10 ms late.
        self.expect("the watchdog of 0.4 s opens the valve after", round(opened_s, 2), 0.42, "s")
        self._keep_alive_until(lambda: False, 4)
        status = self._stream.cuff_status
        self.expect("of the rest, the restarted hub skips", 27 - min(status.rest_s if status else 0, 27), 0, "s")

    def let_go_of_a_silent_host(self) -> None:
        self._send(AskHello())
        start_s = last_s = self.pico.t_s
        while self.pico.t_s < start_s + 20 and self.pico.t_s < last_s + 1:
            size = len(self.pico.heard)
            self.pico.run_until(lambda: False, 0.1)
            last_s = self.pico.t_s if len(self.pico.heard) > size else last_s
        self.expect("USB's time-out of 10 s is off by", abs(last_s - start_s - 10), 0.3, "s")

    def _judge_budget(self) -> None:
        pumping_us = [pass_us for pass_us, pumping in self.pico.passes if pumping]
        pumped_s = 0.05 * sum(pump for t_s, _, pump, _ in self._world.trace)
        self.expect("busy, with all sensors, while pumping", sum(pumping_us) / 1e4 / pumped_s, 45, "%")
        self.expect("99 passes in 100 take no more than", float(np.percentile(pumping_us, 99)) / 1000, 5, "ms")
        ppg, ecg, cuff = (self._signal(signal) for signal in (Signal.PPG, Signal.ECG, Signal.CUFF))
        steps = np.diff(self._wearer.sources(Signal.PPG, ppg))
        needless = np.abs(steps - 1).mean() - self._clock_error
        self.expect(f"PPG dropped or repeated, beyond its clock's {self._clock_error:.0%}", 100 * needless, 0.2, "%")
        rises = np.diff(cuff[: cuff.argmax()])  # In a hold, two samples may be equal by chance.
        self.expect("cuff samples invalid", 100 * float(np.mean(cuff <= LEAD_OFF)), 0.1, "%")
        self.expect("cuff samples repeated after a pause, while pumping", 100 * float(np.mean(rises == 0)), 1, "%")
        both = min(len(ppg), len(ecg))
        lags_s = self._wearer.times_s(Signal.PPG, ppg[:both]) - self._wearer.times_s(Signal.ECG, ecg[:both])
        self.expect("SD of the PPG's time against the ECG's", 1000 * float(lags_s.std()), 1.5, "ms")
        self.expect("their mean difference", 1000 * abs(float(lags_s.mean())), 5, "ms")
        self.expect("samples lost on the way", self._stream.health.lost_samples, 0)

    @contextmanager
    def _host(self, command: list[str], **settings: Any) -> Iterator[subprocess.Popen[bytes]]:
        self.pico.has_host = True
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, **settings) as process:
            try:
                yield process
            finally:
                process.kill()
                self.pico.has_host = False

    def _listen_afresh(self) -> None:
        self._stream, self._counts, self._decoded = HubStream(), {}, len(self.pico.heard)

    def _status(self) -> tuple[CuffActivity | None, Reason | None]:
        """Decode what has come, and return what the hub last said of its cuff."""
        for signal, counts in self._stream.feed(bytes(self.pico.heard[self._decoded :])):
            self._counts.setdefault(signal, []).extend(counts.tolist())
        self._decoded, status = len(self.pico.heard), self._stream.cuff_status
        return (status.activity, status.reason) if status else (None, None)

    def _signal(self, signal: Signal) -> Samples:
        return np.array(self._counts[signal], np.int32)

    def _is_released(self) -> bool:
        return not self._world.pump and not self._world.valve_shut

    def _send(self, command: Command) -> None:
        self.pico.to_hub += encode(command)

    def _keep_alive_until(self, done: Callable[[], object], limit_s: int) -> float:
        start_s = self.pico.t_s
        for _ in range(limit_s):
            self._send(KeepAlive(0))
            self.pico.run_until(lambda: self._status() and done(), 1)
            if done():
                break
        return self.pico.t_s - start_s

    def _wait_out_the_rest(self) -> None:
        self._listen_afresh()
        self.pico.faults["slowdown"] = _REST_SLOWDOWN
        self._keep_alive_until(lambda: self._status()[0] == CuffActivity.READY, 60)
        self.pico.faults = {}
        self._keep_alive_until(lambda: False, 1)

    def _start_sweep(self) -> None:
        self._wait_out_the_rest()
        self._listen_afresh()
        self._send(StartSweep(200, 4))
        self.expect(
            "a sweep that is asked for starts after", self._keep_alive_until(lambda: self._world.pump, 1), 0.1, "s"
        )
        self._keep_alive_until(lambda: False, 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="the folder that build.sh filled")
    parser.add_argument("record", type=Path, help="a record with a PPG, an ECG and an arterial line, such as MIMIC's")
    parser.add_argument("--firmware", type=Path, default=FIRMWARE, help="another version's firmware, to compare")
    arguments = parser.parse_args()
    try:
        trial = Trial(arguments.work.resolve(), arguments.record, arguments.firmware)
    except InputError as error:
        parser.error(str(error))
    with closing(trial.pico), tempfile.TemporaryDirectory() as scratch:
        trial.follow_manual("## Install the firmware")
        trial.sweep_with_sphygmo_run(Path(scratch))
        trial.follow_manual("To upgrade")
        trial.let_go_of_a_silent_host()
        trial.stop_reading_and_then_stick_the_bus()
        trial.hang()
    return int(trial.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
