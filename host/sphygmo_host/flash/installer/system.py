"""The part of setup that runs as root: the unit, the login prompt, the boot files and the kernel modules."""

import os
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sphygmo_host.flash.installer import boot_files
from sphygmo_host.flash.installer.plan import Places, SetupError, SetupPlan
from sphygmo_host.flash.installer.unit import LOGIN_WAS_MASKED, login_masked_by

BACKUP_SUFFIX = ".before-sphygmo"
_SERVICE = "sphygmo.service"


def install(plan: SetupPlan, unit: str, places: Places) -> None:
    login, masked_earlier = login_masked_by(unit), login_masked_by(_read(places.unit))
    assert login is not None
    if masked_earlier != login and (places.unit_folder / login).is_symlink():
        unit += LOGIN_WAS_MASKED + "\n"
    changed = _edit_boot_files(places, plan.config, plan.modules, plan.kernel_consoles)
    if masked_earlier not in (None, login):
        _systemctl("unmask", masked_earlier)
    _write(places.unit, unit)
    _systemctl("mask", login)
    _systemctl("daemon-reload")
    _systemctl("enable", _SERVICE)
    missing = [device for device in dict.fromkeys((plan.console, *plan.devices)) if not places.device(device).exists()]
    if changed or (missing and places.boot and set(missing) <= set(plan.devices)):
        _systemctl("stop", _SERVICE)
        print(f"The runtime is installed. Reboot now (sudo reboot); its console will then be on {plan.console}.")
    elif missing:
        _systemctl("stop", _SERVICE)
        print(f"The runtime is installed, but there is no {' or '.join(missing)}. Turn that on, and then reboot.")
    else:
        _systemctl("restart", _SERVICE)
        print(f"The runtime is installed and started. Its console is on {plan.console}.")


def undo(places: Places) -> None:
    if places.unit.exists():
        _systemctl("disable", "--now", _SERVICE)
        if login := login_masked_by(_read(places.unit)):
            _systemctl("unmask", login)
        places.unit.unlink()
        _systemctl("daemon-reload")
    if _edit_boot_files(places, [], [], []):
        print("Reboot (sudo reboot) for the boot files to take effect.")


def _edit_boot_files(places: Places, lines: Sequence[str], modules: Sequence[str], consoles: Sequence[str]) -> bool:
    """Whether anything changed. Each file is copied before its first change."""
    if (boot := places.boot) is None:
        return False
    paths = (boot / "config.txt", boot / "cmdline.txt")
    config, cmdline = map(_read, paths)
    edits = zip(paths, (config, cmdline), boot_files.edit(config, cmdline, lines, consoles), strict=True)
    changes = [(path, old, new) for path, old, new in edits if new != old]
    for path, old, new in changes:
        backup = path.with_name(path.name + BACKUP_SUFFIX)
        if not backup.exists():
            _write(backup, old)
        _write(path, new)
        if _read(backup) == new:
            backup.unlink()
        print(f"Edited {path}." + (f" The original is kept as {backup.name}." if backup.exists() else ""))
    wanted = "".join(f"{module}\n" for module in modules)
    if wanted == _read(places.modules):
        return bool(changes)
    if wanted:
        _write(places.modules, wanted)
    else:
        places.modules.unlink()
    return True


def _systemctl(*words: str) -> None:
    result = subprocess.run(["systemctl", *words], capture_output=True, text=True, errors="replace")
    if result.returncode:
        raise SetupError(f"systemctl {' '.join(words)} failed: {' '.join(result.stderr.split())}")


def _read(path: Path) -> str:
    """Any bytes come back unchanged from `_write`. A file that does not exist is empty."""
    with suppress(FileNotFoundError):
        return path.read_bytes().decode(errors="surrogateescape")
    return ""


def _write(path: Path, text: str) -> None:
    """A power cut leaves the old file or the new one. With half a config.txt, a Pi would not boot.

    This part of setup runs on the system's Python, without NumPy, so it cannot import the device's own writer.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(text.encode(errors="surrogateescape"))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
