"""The files that install the runtime on a device and start it at boot."""

import base64
import hashlib
import io
import tarfile
import zipfile
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path

from sphygmo_boards import BOARDS_FOLDER, SENSORS_FOLDER
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import definition_path, load_board, load_sensor
from sphygmo_host.flash.targets import REMOTE_HOME

_PACKAGES = ("sphygmo_boards", "sphygmo_edge", "sphygmo_train", "sphygmo_quantize", "sphygmo_host")
UNPACK_AND_RUN = f'mkdir -p "$HOME/{REMOTE_HOME}" && cd "$HOME/{REMOTE_HOME}" && tar -xf - && sh setup.sh'

_UNIT = """[Unit]
Description=Sphygmo blood-pressure console
Conflicts=serial-getty@{getty}.service
After=serial-getty@{getty}.service
StartLimitIntervalSec=0

[Service]
User=@USER@
SupplementaryGroups=dialout
Environment=TERM=vt100
ExecStartPre=+/bin/stty -F {console} {baud} sane clocal
ExecStart="@HERE@/venv/bin/sphygmo" run --board "@HERE@/board.toml" --sensor "@HERE@/sensor.toml" --model "@SLOTS@"
TTYPath={console}
StandardInput=tty-force
StandardOutput=tty
StandardError=tty
Restart=always
RestartSec=3

[Install]
WantedBy=multi-user.target
"""
_SCRIPT = """#!/bin/sh
# Installs the runtime beside this file, and a unit that shows the console on {console} at boot.
set -eu
cd "$(dirname "$0")"
python="${{PYTHON:-python3}}"
"$python" -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "the runtime needs Python 3.11 or newer")'
[ -x venv/bin/python ] || "$python" -m venv venv
venv/bin/python -m pip install --quiet --force-reinstall --no-deps {wheel}
venv/bin/python -m pip install --quiet {wheel}
slots="{slots}"
mkdir -p "$slots" && touch "$slots/lock"
getty="$(basename "$(readlink -f {console})")"
sudo=""
[ "$(id -u)" = 0 ] || sudo="sudo -n"
sed "s|@USER@|$(id -un)|; s|@HERE@|$PWD|g; s|@SLOTS@|$slots|; s|@GETTY@|$getty|" sphygmo.service |
    $sudo tee "${{SPHYGMO_UNIT_FOLDER:-/etc/systemd/system}}/sphygmo.service" >/dev/null
$sudo systemctl daemon-reload
$sudo systemctl mask "serial-getty@$getty.service"
$sudo systemctl enable sphygmo.service
$sudo systemctl restart sphygmo.service
echo "the runtime is installed, and its console is on {console}"
"""


def setup_files(board_name: str, sensor_name: str, slots_beside: bool) -> dict[str, bytes]:
    """On a card the slots are beside these files. Over ssh they are in the user's state folder."""
    board = load_board(board_name)
    load_sensor(sensor_name)
    if board.console is None or board.port is None:
        raise InputError(f"--setup needs a --board with a port and a console, and {board.name} has none")
    wheel_name, wheel = _own_wheel()
    slots = "$PWD" if slots_beside else "${XDG_STATE_HOME:-$HOME/.local/state}/sphygmo/models"
    return {
        wheel_name: wheel,
        "board.toml": definition_path(BOARDS_FOLDER, board_name).read_bytes(),
        "sensor.toml": definition_path(SENSORS_FOLDER, sensor_name).read_bytes(),
        "sphygmo.service": _UNIT.format(console=board.console, baud=board.console_baud, getty="@GETTY@").encode(),
        "setup.sh": _SCRIPT.format(console=board.console, wheel=wheel_name, slots=slots).encode(),
    }


def as_tar(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return content.getvalue()


def _own_wheel() -> tuple[str, bytes]:
    """A wheel of the very code that is running, so that the device gets the same version without a checkout."""
    installed = distribution("sphygmo")
    stem = f"sphygmo-{installed.version}"
    files: dict[str, bytes] = {}
    for package in _PACKAGES:
        root = Path(import_module(package).__path__[0])
        paths = (path for path in sorted(root.rglob("*")) if path.is_file() and "__pycache__" not in path.parts)
        files |= {f"{package}/{path.relative_to(root).as_posix()}": path.read_bytes() for path in paths}
    files |= {
        f"{stem}.dist-info/{name}": (installed.read_text(name) or "").encode()
        for name in ("METADATA", "WHEEL", "entry_points.txt")
    }
    hashes = {
        name: base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
        for name, data in files.items()
    }
    record = "".join(f"{name},sha256={hashes[name]},{len(data)}\n" for name, data in files.items())
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (
            *files.items(),
            (f"{stem}.dist-info/RECORD", f"{record}{stem}.dist-info/RECORD,,\n".encode()),
        ):
            archive.writestr(name, data)
    return f"{stem}-py3-none-any.whl", content.getvalue()
