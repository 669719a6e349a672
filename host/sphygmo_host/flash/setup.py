"""The host's end of `flash --setup`: the files that install the runtime on a device, and start it at boot."""

import io
import shlex
import tarfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sphygmo_boards import BOARDS_FOLDER, SENSORS_FOLDER
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_edge.hardware import definition_path, load_board, load_sensor
from sphygmo_edge.update.slots import Slots
from sphygmo_host.flash.installer.main import BOOTSTRAP
from sphygmo_host.flash.installer.plan import PLAN_NAME, SETUP_FOLDER, SetupError, SetupPlan
from sphygmo_host.flash.wheel import own_wheel

SCRIPT_NAME = "setup.sh"
_SCRIPT = """#!/bin/sh
# Installs the Sphygmo runtime for this user, and starts it at boot. With --undo, takes all that back.
set -eu
CDPATH='' cd -- "$(dirname -- "$0")"
python="${{PYTHON:-python3}}"
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "setup: nothing was changed, because $python is not Python 3.11 or newer; name one with PYTHON=" >&2
    exit 1
fi
exec "$python" -I -B -c {bootstrap} {wheel} . "$@"
"""
_OUR_SCRIPTS = (b"#!/bin/sh\n# Installs the Sphygmo runtime", b"#!/bin/sh\n# Installs the runtime beside this file")


@dataclass(frozen=True)
class Startup:
    """How the device is to start `sphygmo run`."""

    board: str
    sensor: str | None = None
    record: bool = False
    run_flags: Sequence[str] = ()
    port: str | None = None
    """The one that `run_flags` names, if any."""
    extras: Sequence[str] = ()
    """Those that `run_flags` need."""


def setup_files(startup: Startup, models_beside: bool) -> dict[str, bytes]:
    """The files, by their paths within the folder that they go to."""
    board = load_board(startup.board)
    sensor = None if startup.sensor is None else load_sensor(startup.sensor)
    port = startup.port or (sensor.default_port if sensor else None)
    if sensor is None or sensor.is_serial:
        port = port or board.port
    if board.console is None:
        raise InputError(f"--setup needs a --board with a console, such as pi-4, and {board.name} has none")
    if port is None:
        raise InputError('--setup needs to know where the sensor is: add --run-flags "--port DEVICE"')
    if port in (board.console, "-"):
        raise InputError(f"the sensor cannot be on {port}, which is the console")
    switches = [switch for switch in board.switches if switch.device in (port, board.console)]
    wheel_name, wheel = own_wheel()
    plan = SetupPlan(
        wheel=wheel_name,
        extras=sorted({*startup.extras, *(sensor.traits.extras if sensor else ())}),
        console=board.console,
        console_baud=board.console_baud,
        devices=[switch.device for switch in switches],
        config=[line for switch in switches for line in switch.config],
        modules=[module for switch in switches for module in switch.modules],
        kernel_consoles=[name for switch in switches for name in switch.kernel_consoles],
        run_flags=list(startup.run_flags),
        record=startup.record,
        models_beside=models_beside,
    )
    definitions = {"board.toml": definition_path(BOARDS_FOLDER, startup.board).read_bytes()}
    if startup.sensor is not None:
        definitions["sensor.toml"] = definition_path(SENSORS_FOLDER, startup.sensor).read_bytes()
    return _files(plan, wheel, definitions)


def undo_files() -> dict[str, bytes]:
    """Undoing reads what to take back from the device itself, so its plan is empty."""
    wheel_name, wheel = own_wheel()
    return _files(SetupPlan(wheel_name, [], "", 0, [], [], [], [], [], record=False, models_beside=False), wheel, {})


def _files(plan: SetupPlan, wheel: bytes, definitions: Mapping[str, bytes]) -> dict[str, bytes]:
    script = _SCRIPT.format(bootstrap=shlex.quote(BOOTSTRAP), wheel=shlex.quote(f"{SETUP_FOLDER}/{plan.wheel}"))
    inner = {PLAN_NAME: plan.to_json().encode(), plan.wheel: wheel, **definitions}
    return {f"{SETUP_FOLDER}/{name}": content for name, content in inner.items()} | {SCRIPT_NAME: script.encode()}


def check_folder(folder: Path) -> None:
    """Refuse a folder in which the setup files, or a later flash, would replace something of the user's."""
    script, inner = folder / SCRIPT_NAME, folder / SETUP_FOLDER
    try:
        Slots(folder).check_is_ours()
        foreign = [path for path in (script, inner) if path.is_symlink()]
        if script.exists() and not (script.is_file() and _starts_like_ours(script)):
            foreign.append(script)
        if inner.exists() and not (inner.is_dir() and (_earlier_plan(folder) or not any(inner.iterdir()))):
            foreign.append(inner)
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error
    if foreign:
        raise InputError(f"{foreign[0]} was not made by Sphygmo, and would be replaced; choose another folder")


def write_to_folder(files: Mapping[str, bytes], folder: Path) -> None:
    """Also removes the files of an earlier setup that this one has no use for."""
    earlier = _earlier_plan(folder)
    for name, content in files.items():
        write_atomically(folder / name, content)
    for name in (Path(earlier.wheel).name, "sensor.toml") if earlier else ():
        if f"{SETUP_FOLDER}/{name}" not in files:
            with suppress(OSError):
                (folder / SETUP_FOLDER / name).unlink()


def _starts_like_ours(script: Path) -> bool:
    with script.open("rb") as file:
        return file.read(100).startswith(_OUR_SCRIPTS)


def _earlier_plan(folder: Path) -> SetupPlan | None:
    with suppress(SetupError):
        return SetupPlan.read(folder / SETUP_FOLDER / PLAN_NAME)
    return None


def as_tar(files: Mapping[str, bytes]) -> bytes:
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return content.getvalue()
