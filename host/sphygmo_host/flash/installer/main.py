"""The steps of setup, in order: check, install the runtime as the user, and only then change the system as root."""

import grp
import os
import pwd
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from sphygmo_host.flash.installer import checks, system
from sphygmo_host.flash.installer.plan import INSTALL_FOLDER, PLAN_NAME, SETUP_FOLDER, Places, SetupError, SetupPlan
from sphygmo_host.flash.installer.unit import login_unit, unit_text

BOOTSTRAP = f"import sys; sys.path.insert(0, sys.argv[1]); import {__name__} as m; sys.exit(m.main(sys.argv[2:]))"
"""For `python -c`, with the wheel's path as the first argument."""
_DEFINITIONS = ("board", "sensor")
_GROUPS = ("dialout", "i2c", "bluetooth")
_PIP_FAILED = "pip failed; is the device on the internet?"
_SELF_TEST = "import sphygmo_edge, sphygmo_host.commands.run; sphygmo_edge.load_bundle()"


def main(words: Sequence[str]) -> int:
    """The first word is the folder of setup.sh. The result is the exit code."""
    folder, places = Path(words[0]).absolute(), Places.from_environment()
    try:
        plan = SetupPlan.read(folder / SETUP_FOLDER / PLAN_NAME)
        match words[1:]:
            case []:
                _install(folder, plan, places)
            case ["--undo"]:
                _undo(folder, plan, places)
            case ["--as-root", root, unit_folder, unit]:
                places = Places(Path(root), Path(unit_folder))
                system.install(plan, unit, places) if unit else system.undo(places)
            case _:
                print("usage: sh setup.sh [--undo]", file=sys.stderr)
                return 2
    except (SetupError, OSError) as error:
        print(f"setup: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _install(folder: Path, plan: SetupPlan, places: Places) -> None:
    home, python = Path.home() / INSTALL_FOLDER, checks.Python.running()
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "sphygmo"
    models = folder if plan.models_beside else state / "models"
    definitions = [name for name in _DEFINITIONS if (folder / SETUP_FOLDER / f"{name}.toml").is_file()]
    command = [str(home / "venv/bin/sphygmo"), "run"]
    command += [word for name in definitions for word in (f"--{name}", str(home / f"{name}.toml"))]
    command += ["--model", str(models), "--state", str(state)]
    command += ["--record", str(state / "recordings")] if plan.record else []
    command += [str(Path.home() / word[2:]) if word.startswith("~/") else word for word in plan.run_flags]
    groups = [group for group in _GROUPS if group in {known.gr_name for known in grp.getgrall()}]
    login = login_unit(places.device(plan.console).resolve().name)
    unit = unit_text(command, pwd.getpwuid(os.getuid()).pw_name, groups, plan.console, plan.console_baud, login)

    _insist([*checks.python_problems(python), *checks.folder_problems(home, models), *checks.system_problems(places)])
    _insist(checks.sudo_problems())
    print("The checks passed. Installing the runtime; this can take some minutes.", flush=True)
    _install_runtime(home / "venv", folder / SETUP_FOLDER / plan.wheel, plan.extras, python)
    for name in definitions:
        shutil.copyfile(folder / SETUP_FOLDER / f"{name}.toml", home / f"{name}.partial")
        (home / f"{name}.partial").replace(home / f"{name}.toml")
    state.mkdir(mode=0o700, parents=True, exist_ok=True)
    models.mkdir(exist_ok=True)
    (models / "lock").touch()  # marks it as a folder that models are flashed to
    _as_root(folder, plan, places, unit)


def _install_runtime(venv: Path, wheel: Path, extras: Sequence[str], python: checks.Python) -> None:
    """If this fails, a virtual environment that was made for it is removed again."""
    was_there, own_python = venv.exists(), str(venv / "bin/python")
    pip = [*python.pip_prefix, own_python, "-m", "pip", "--disable-pip-version-check"]
    # pip would misread some characters in the wheel's path, so it is run in the wheel's folder.
    wanted = wheel.name + (f"[{','.join(extras)}]" if extras else "")
    try:
        # After an upgrade of the system's Python, an older environment has lost its packages.
        if not Path(own_python).exists() or subprocess.run([*pip, "--version"], capture_output=True).returncode:
            _run([sys.executable, "-m", "venv", "--clear", str(venv)], "Python could not make a virtual environment")
        if python.bits == 32:  # an older pip does not know that an armv8l system runs packages for armv7l
            _run([*pip, "install", "--quiet", "pip>=24.1"], _PIP_FAILED)
        _run([*pip, "install", "--quiet", wanted], _PIP_FAILED, wheel.parent)
        # pip leaves an installed version alone, even if this wheel of it has other code.
        _run([*pip, "install", "--quiet", "--force-reinstall", "--no-deps", wheel.name], "pip failed", wheel.parent)
        _run([own_python, "-P", "-c", _SELF_TEST], "the installed runtime does not work")
    except BaseException:
        if not was_there:
            shutil.rmtree(venv, ignore_errors=True)
        raise


def _undo(folder: Path, plan: SetupPlan, places: Places) -> None:
    _insist(checks.system_problems(places))
    _insist(checks.sudo_problems())
    _as_root(folder, plan, places, unit="")
    home = Path.home() / INSTALL_FOLDER
    if (home / "venv/pyvenv.cfg").is_file():
        shutil.rmtree(home / "venv")
    for name in _DEFINITIONS:
        (home / f"{name}.toml").unlink(missing_ok=True)
    with suppress(OSError):
        home.rmdir()
    print("Setup is undone. The wearer's readings, calibrations and flashed models are kept.")


def _as_root(folder: Path, plan: SetupPlan, places: Places, unit: str) -> None:
    """All of root's work is one command, so that sudo asks at most once more. An empty `unit` undoes it."""
    again = [sys.executable, "-I", "-B", "-c", BOOTSTRAP, str(folder / SETUP_FOLDER / plan.wheel), str(folder)]
    command = [*checks.sudo_prefix(), *again, "--as-root", str(places.root), str(places.unit_folder), unit]
    if subprocess.run(command).returncode:
        raise SetupError("the system's files were not all changed; mend the cause above, and run this again")


def _insist(problems: Iterable[str]) -> None:
    if found := list(problems):
        raise SetupError("nothing was changed, because " + "; and ".join(found))


def _run(command: Sequence[str], failure: str, folder: Path | None = None) -> None:
    if subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL).returncode:
        raise SetupError(f"{failure} (the unit and the boot files were not changed)")
