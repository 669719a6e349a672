"""A device file says how the bench talks to the device under test. docs/bench.md describes its fields."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware.board import check_baud
from sphygmo_edge.schema import build, read_toml

FORMAT_VERSION = 1
DEVICES_FOLDER = Path(__file__).parent / "devices"
OUR_RUNTIME, OUR_BOARD = "sphygmo", "sphygmo-board"
READING_FIELDS = ("t_ms", "t_s", "sbp_mmhg", "dbp_mmhg", "map_mmhg", "pulse_bpm", "status")
"""What a device's line can be said to hold."""
FlowControl = Literal["none", "line", "readings"]
_PLACEHOLDER = re.compile(r"\{(\w+)(?::([^{}]*))?\}")
_MAX_WAIT_S = 600


@dataclass(frozen=True, kw_only=True)
class Device:
    """Something that takes a sensor's bytes and prints pressures: a program, or a board on serial ports."""

    name: str
    description: str = ""
    command: tuple[str, ...] = ()
    sensor: str
    firmware: str | None = None
    baud: int | None = None
    console_baud: int = 115_200

    reset_command: tuple[str, ...] = ()
    reset: str = ""
    boot_s: float = 0
    ready: str | None = None
    calibrate: str = ""
    calibrate_ahead: bool = False

    reading: str | dict[str, str] = field(default_factory=dict)
    """A pattern with named groups, or the JSON key of each field. Without either, the keys are Sphygmo's own."""
    ok: tuple[str, ...] = ("ok",)
    stale: str | None = None
    ignore: str | None = None
    quiet_s: float = 5

    flow_control: FlowControl | None = None
    max_speed: float = 1
    commands_hub: bool = False
    """Whether it talks back to our hub: it asks for a hello, confirms each second, and may start the cuff."""

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("name is empty")
        for key in ("boot_s", "quiet_s"):
            if not 0 <= getattr(self, key) <= _MAX_WAIT_S:
                raise InputError(f"{key} must be 0 to {_MAX_WAIT_S}")
        if self.max_speed < 1:
            raise InputError("max_speed must be at least 1, which is real time")
        check_baud(self.console_baud)
        if self.baud is not None:
            check_baud(self.baud)
        _compile("ready", self.ready or "")
        _compile("ignore", self.ignore or "")
        if isinstance(self.reading, str):
            _check_fields(_compile("reading", self.reading).groupindex)
        elif self.reading:
            _check_fields(self.reading)
        self._check_calibrate()

    def _check_calibrate(self) -> None:
        known, named = _calibration_values(Calibration(0, 120, 80)), _placeholders(self.calibrate)
        if unknown := sorted(named - known.keys()):
            raise InputError(f"calibrate has {{{unknown[0]}}}, which is none of {', '.join(known)}")
        if self.calibrate and not named:
            raise InputError("calibrate holds no pressure; write it like CAL {sbp_mmhg} {dbp_mmhg}")
        if self.calibrate_ahead and not named & {"t_ms", "t_s"}:
            raise InputError("calibrate_ahead needs {t_ms} or {t_s} in calibrate")
        if self.calibrate.endswith(("\\n", "\\r")):
            raise InputError("calibrate ends in a backslash and a letter; for a line's end, put it in double quotes")
        try:
            fill(self.calibrate, known)
        except ValueError as error:
            raise InputError(f"calibrate has a wrong format ({error}); {{sbp_mmhg:.0f}} is a whole number") from error

    def takes(self, placeholder: str) -> bool:
        """Whether its command has this placeholder, such as "port"."""
        return any(placeholder in _placeholders(word) for word in self.command)

    def calibration_text(self, calibration: Calibration) -> bytes:
        return fill(self.calibrate, _calibration_values(calibration)).encode()


def load_device(name: str) -> tuple[Device, Path | None]:
    """A shipped device or the user's own file, and the folder that the paths in the user's file start from."""
    shipped = name in (OUR_RUNTIME, OUR_BOARD)
    if not (path := DEVICES_FOLDER / f"{name}.toml" if shipped else Path(name)).is_file():
        raise InputError(f"{name} is neither a TOML file nor a known device ({OUR_RUNTIME}, {OUR_BOARD})")
    return build(Device, read_toml(path, FORMAT_VERSION), str(path)), None if shipped else path.absolute().parent


def fill(template: str, values: Mapping[str, object]) -> str:
    """Put in each value where its name stands in braces. Other braces stay, so a template may be JSON or a script."""
    return _PLACEHOLDER.sub(lambda at: format(values[at[1]], at[2] or "") if at[1] in values else at[0], template)


def _placeholders(template: str) -> set[str]:
    return {match[1] for match in _PLACEHOLDER.finditer(template)}


def _calibration_values(calibration: Calibration) -> dict[str, object]:
    pressures = {"sbp_mmhg": float(calibration.sbp_mmhg), "dbp_mmhg": float(calibration.dbp_mmhg)}
    t_s = max(calibration.t_s, 0)  # A cuff reading from just before the record is given as of its start.
    return {"t_ms": round(t_s * 1000), "t_s": t_s, **pressures}


def _compile(key: str, pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"{key} is not a regular expression: {error}") from error


def _check_fields(names: Collection[str]) -> None:
    if unknown := [name for name in names if name not in READING_FIELDS]:
        raise InputError(f"reading names {unknown[0]}, which is none of {', '.join(READING_FIELDS)}")
    if missing := [name for name in ("sbp_mmhg", "dbp_mmhg") if name not in names]:
        raise InputError(f"reading does not name {missing[0]}; in a pattern, write (?P<{missing[0]}>...)")
    if "t_ms" in names and "t_s" in names:
        raise InputError("reading names both t_ms and t_s")
