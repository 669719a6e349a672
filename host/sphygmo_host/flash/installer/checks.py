"""Everything that setup needs of the device, checked before anything is changed."""

import os
import platform
import shutil
import struct
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from ctypes.util import find_library
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from sphygmo_host.flash.installer.plan import Places
from sphygmo_host.flash.installer.unit import DESCRIPTION

_NEEDED_MB = 400


@dataclass(frozen=True)
class Python:
    """The interpreter that the runtime will be installed for."""

    version: tuple[int, int]
    machine: str
    """As the kernel reports it. Under the 32-bit Pi OS, a Pi 4 or 5 still says aarch64."""
    bits: int
    has_venv: bool
    can_compile: bool
    has_openblas: bool = False
    """The 32-bit Pi OS takes NumPy from piwheels, whose build needs the system's OpenBLAS."""

    @classmethod
    def running(cls) -> "Python":
        has_headers = Path(sysconfig.get_path("include"), "Python.h").is_file()
        return cls(
            sys.version_info[:2],
            platform.machine(),
            8 * struct.calcsize("P"),
            find_spec("ensurepip") is not None,
            has_headers and shutil.which("cc") is not None,
            find_library("openblas") is not None,
        )

    @property
    def pip_prefix(self) -> list[str]:
        """pip chooses packages by the machine that the kernel reports, so a 32-bit system must say that it is one."""
        return ["linux32"] if self.bits == 32 and self.machine == "aarch64" else []


def python_problems(python: Python) -> Iterator[str]:
    version = ".".join(map(str, python.version))
    if python.machine == "armv6l":
        yield "no TFLite interpreter is made for this processor: use a Pi Zero 2 W, or a Pi 3 or later"
        return
    if python.bits == 32 and (python.version > (3, 11) or not python.machine.startswith(("arm", "aarch"))):
        yield f"no TFLite interpreter is made for Python {version} on this 32-bit system: use the 64-bit OS"
        return
    if not python.has_venv:
        yield "Python cannot make a virtual environment: sudo apt install python3-venv"
    first_without_wheel = (3, 13) if python.machine == "x86_64" else (3, 14)
    if (python.bits == 32 or python.version >= first_without_wheel) and not python.can_compile:
        yield f"for Python {version} here, pip must compile cmsisdsp: sudo apt install build-essential python3-dev"
    if python.bits == 32 and not python.has_openblas:
        yield "NumPy needs OpenBLAS on this 32-bit system: sudo apt install libopenblas0"


def folder_problems(install_folder: Path, models_folder: Path) -> Iterator[str]:
    for folder in (install_folder, models_folder):
        existing = _nearest_existing(folder)
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            yield f"{existing} is not a folder that this user may write to"
    venv = install_folder / "venv"
    if venv.exists() and not (venv / "pyvenv.cfg").is_file():
        yield f"{venv} is in the way, and is not a virtual environment: move it"
    if not venv.exists() and (free_mb := shutil.disk_usage(_nearest_existing(venv)).free // 2**20) < _NEEDED_MB:
        yield f"the runtime needs {_NEEDED_MB} MB in {install_folder}, and {free_mb} MB are free"


def system_problems(places: Places) -> Iterator[str]:
    ask = ["systemctl", "show", "--property=Version"]
    if shutil.which("systemctl") is None or subprocess.run(ask, capture_output=True).returncode:
        yield "systemd is not running here, so nothing can start the monitor at boot"
    if places.unit.exists() and DESCRIPTION not in places.unit.read_text(errors="replace"):
        yield f"{places.unit} was not written by this setup: move it"
    for folder in filter(None, (_nearest_existing(places.unit_folder), places.boot)):
        if os.statvfs(folder).f_flag & os.ST_RDONLY:
            yield f"{folder} is mounted read-only"


def sudo_problems() -> Iterator[str]:
    """If sudo wants a password, it is asked for now, and not after the long wait for pip."""
    if os.geteuid() == 0:
        return
    if shutil.which("sudo") is None:
        yield "sudo is not installed, and setup needs it to install the unit"
    elif subprocess.run(["sudo", "-n", "true"], capture_output=True).returncode:
        print("Setup needs sudo to install the unit and to edit the boot files.", flush=True)
        if subprocess.run([*sudo_prefix(), "true"]).returncode:
            yield "sudo was refused: run this in a terminal, as a user who may use sudo, and type the password"


def sudo_prefix() -> list[str]:
    """Without a terminal, sudo reads the password from standard input."""
    return [] if os.geteuid() == 0 else ["sudo", "--" if os.isatty(0) else "-S"]


def _nearest_existing(path: Path) -> Path:
    return next(each for each in (path, *path.parents) if each.exists())


if __name__ == "__main__":  # the Makefile asks the same of the Python that it is about to install for
    sys.exit("\n".join(python_problems(Python.running())) or 0)
