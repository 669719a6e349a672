"""The lines to and from the device under test: a program that the bench starts, or a board on serial ports."""

import os
import re
import select
import signal
import subprocess
import tempfile
import time
import tty
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.sensors.port import open_port
from sphygmo_host.bench.device_clock import DeviceClock
from sphygmo_host.bench.device_file import Device
from sphygmo_host.bench.device_lines import DeviceLines, NotUnderstood
from sphygmo_host.bench.player import ANSWER_S, Player
from sphygmo_host.bench.wires import Cable, InputPipe, Wire

_POLL_S, _EXITING_S, _RESET_S = 0.1, 2, 300
_SHOWN_ERROR_BYTES = 300


@dataclass(frozen=True)
class Connection:
    wire: Wire
    """Takes the sensor's bytes."""
    console: Wire
    """Takes the reset and the calibrations. It may be the wire."""
    output: int
    """The descriptor that gives the device's lines."""
    process: subprocess.Popen[bytes] | None = None


@contextmanager
def start_program(
    command: Sequence[str], folder: Path | None, wire: Wire | None, environment: Mapping[str, str]
) -> Iterator[Connection]:
    """Without a `wire`, the samples go to its standard input. If it ends by itself with an error, `Refusal` says so.

    Its output is a pseudo-terminal, because C and Python hold back what they print to a pipe.
    """
    with ExitStack() as stack:
        console = stack.enter_context(closing(InputPipe(holds_one_write=wire is None)))
        errors = stack.enter_context(tempfile.TemporaryFile())
        output, theirs = os.openpty()
        stack.callback(os.close, output)
        try:
            tty.setraw(theirs)
            process = subprocess.Popen(
                command,
                cwd=folder,
                env={**os.environ, **environment},
                stdin=console.far_end,
                stdout=theirs,
                stderr=errors,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            raise _cannot_start(command, folder, error) from error
        finally:
            os.close(theirs)
            console.far_end.close()
        try:
            yield Connection(wire or console, console, output, process)
        except Refusal:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXITING_S)
            if not process.returncode:
                raise
        finally:
            code = process.poll()
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)  # It may be a script that has started the firmware.
            process.wait()
        if code:
            errors.seek(max(errors.seek(0, os.SEEK_END) - _SHOWN_ERROR_BYTES, 0))
            raise Refusal(f"the device {_ending(code, errors.read())}")


@contextmanager
def open_ports(port: str, baud: int, console: str | None, console_baud: int) -> Iterator[Connection]:
    """Without a `console`, the one port carries everything."""
    with ExitStack() as stack:
        wire = stack.enter_context(closing(Cable(open_port(port, baud))))
        keys = wire if console is None else stack.enter_context(closing(Cable(open_port(console, console_baud))))
        yield Connection(wire, keys, keys.fileno())


def run_reset_command(command: Sequence[str], folder: Path | None) -> None:
    try:
        ran = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=_RESET_S)
    except (OSError, ValueError) as error:
        raise _cannot_start(command, folder, error) from error
    except subprocess.TimeoutExpired:
        raise Refusal(f"the reset command did not end within {_RESET_S} s") from None
    if ran.returncode:
        raise Refusal(f"the reset command {_ending(ran.returncode, (ran.stderr or ran.stdout)[-_SHOWN_ERROR_BYTES:])}")


def _cannot_start(command: Sequence[str], folder: Path | None, error: Exception) -> InputError:
    return InputError(f"cannot start {command[0]} in {folder or Path.cwd()}: {getattr(error, 'strerror', error)}")


def _ending(code: int, last_words: bytes) -> str:
    how = f"ended with code {code}" if code > 0 else f"was ended by signal {-code} ({signal.strsignal(-code)})"
    words = "".join(filter(str.isprintable, " ".join(last_words.decode(errors="replace").split())))
    return f"{how}: {words}" if words else how


def listen(
    connection: Connection, device: Device, player: Player, lines: DeviceLines, clock: DeviceClock
) -> Iterator[Reading]:
    """The device's readings, until it ends, or until a quiet spell after the player has finished.

    Only a reading of a new time within the record breaks the spell, so a device that chatters on does not hold us.
    """
    if device.ready is None:
        player.go.set()
    started_at = active_at = time.monotonic()
    while time.monotonic() - active_at <= device.quiet_s or not player.done.is_set():
        if not player.done.is_set():
            active_at = time.monotonic()
        elif isinstance(connection.wire, InputPipe):
            connection.wire.close()
        if not player.go.is_set() and time.monotonic() - started_at > device.boot_s + ANSWER_S:
            raise Refusal(f"the device did not say within {ANSWER_S} s that it was ready")
        if not select.select([connection.output], [], [], _POLL_S)[0]:
            continue
        heard_s, data = player.played_s(), _read(connection.output)
        for line in lines.split(data or b"\n"):
            if (reading := _take_line(line, heard_s, device, player, lines, clock)) is None:
                continue
            if reading.status != Status.STALE and player.answered_s < reading.t_s <= player.duration_s:
                player.answered_s, active_at = reading.t_s, time.monotonic()
            yield reading
        if not data:
            _check_ending(connection, player)
            return


def _take_line(
    line: str, heard_s: float, device: Device, player: Player, lines: DeviceLines, clock: DeviceClock
) -> Reading | None:
    if device.ready is not None and re.search(device.ready, line) and not player.go.is_set():
        player.go.set()
        return None
    try:
        if (reading := lines.read(line, heard_s)) is not None:
            lines.accept(reading := clock.place(reading, heard_s))
    except NotUnderstood as cause:
        lines.reject(line, cause)
        return None
    return reading


def _read(descriptor: int) -> bytes:
    """No bytes means that the other end has gone, which a pseudo-terminal shows by an error."""
    try:
        return os.read(descriptor, 65536)
    except OSError:
        return b""


def _check_ending(connection: Connection, player: Player) -> None:
    if connection.process is not None:
        with suppress(subprocess.TimeoutExpired):
            connection.process.wait(_EXITING_S)
    if player.sent_s < player.duration_s - 1:
        raise Refusal(f"the device's output ended after {player.sent_s:.0f} of {player.duration_s} s")
