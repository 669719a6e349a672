"""The runtime under test: one that the bench starts, or one on a board's serial console."""

import json
import os
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.console.keyboard import Key
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.logs.calibrations import format_calibrations
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.schema import build
from sphygmo_edge.sensors.port import Port
from sphygmo_host.bench.player import ANSWER_S, Player


@dataclass(frozen=True)
class Output:
    descriptor: int
    process: subprocess.Popen[bytes] | None = None


@contextmanager
def start_runtime(
    device: str, options: Sequence[str], calibrations: Sequence[Calibration], environment: Mapping[str, str]
) -> Iterator[Output]:
    """Start `sphygmo run`. It gets the sensor's bytes and the calibrations, and nothing else of the record."""
    with tempfile.TemporaryDirectory() as folder:
        calibrations_path, errors_path = Path(folder) / "calibrations.csv", Path(folder) / "errors"
        calibrations_path.write_text(format_calibrations(calibrations))
        command = [sys.executable, "-P", "-m", "sphygmo_host", "run", "--port", device, "--json", *options]
        command += ["--calibrations", str(calibrations_path)]
        with (
            errors_path.open("w") as errors,
            subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
                env={**os.environ, **environment},
            ) as process,
        ):
            try:
                assert process.stdout is not None
                yield Output(process.stdout.fileno(), process)
            finally:
                code = process.poll()
                process.kill()
        if code:
            raise Refusal(f"the runtime ended with code {code}: {errors_path.read_text().strip()[-300:]}")


@contextmanager
def attach_runtime(console: str, baud: int, calibrations: Sequence[Calibration]) -> Iterator[Output]:
    """Take over a runtime through its serial console: put it into bench mode, and type in the calibrations."""
    with closing(Port(console, baud)) as port:
        for keys in (Key.BENCH, *(f"{c.sbp_mmhg}/{c.dbp_mmhg}@{c.t_s}\r" for c in calibrations)):
            port.write(keys.encode())
            time.sleep(0.02)
        yield Output(port.fileno())


def read_readings(output: Output, player: Player) -> Iterator[Reading]:
    """The runtime's readings, until it ends, or until its input goes stale after the player has finished.

    Its first stale reading shows that it is up and listening, so a sensor that takes no commands starts then.
    """
    partial, heard_at = b"", time.monotonic()
    last: Reading | None = None
    while not (player.done.is_set() and last is not None and last.status == Status.STALE and last.t_s > 0):
        if not select.select([output.descriptor], [], [], 0.2)[0]:
            if time.monotonic() - heard_at > ANSWER_S and (last is None or player.done.is_set()):
                raise Refusal(f"the runtime said nothing for {ANSWER_S} s; is `sphygmo run` on that console?")
            continue
        try:
            data = os.read(output.descriptor, 65536)
        except OSError:
            data = b""
        if not data:
            if output.process is not None:
                output.process.wait()
            return
        *lines, partial = (partial + data).split(b"\n")
        for reading in filter(None, map(parse_reading, lines)):
            heard_at, last = time.monotonic(), reading
            player.go.set()
            yield reading


def parse_reading(line: bytes) -> Reading | None:
    """`None` for a line that is no reading: a console also carries notices, and what is left of its screen."""
    try:
        said = json.loads(line[line.index(b'{"t_s"') :])
        return build(Reading, {name: said[name] for name in said.keys() & Reading.__annotations__.keys()}, "a reading")
    except (ValueError, InputError):
        return None
