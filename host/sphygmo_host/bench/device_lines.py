"""The lines that a device prints, as readings. Those that are none are counted, and two are kept to be shown."""

import json
import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

from sphygmo_edge.errors import InputError
from sphygmo_edge.reading import Reading, Status
from sphygmo_edge.schema import build
from sphygmo_host.bench.device_file import READING_FIELDS, Device

_OUR_KEYS = ("t_ms", *(field.name for field in fields(Reading)))
_TERMINAL_CODES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x00")
_NO_NUMBER = re.compile(r"[-?]*|null|none|n/?a", re.IGNORECASE)
_MAX_LINE_BYTES, _SHOWN_CHARACTERS, _MAX_STATUSES = 16_384, 120, 20
_NO_PRESSURE = "no_pressure"


class NotUnderstood(Exception):
    """Its argument says why a line is no reading."""


class DeviceLines:
    def __init__(self, device: Device) -> None:
        self._device, self._partial = device, b""
        self._ok = {word.lower() for word in device.ok}
        self.understood = self.not_understood = 0
        self.first_not_understood = self.last_not_understood = ""
        """Each is that line, and why."""
        self.statuses: Counter[str] = Counter()

    def split(self, data: bytes) -> list[str]:
        """The lines that this data completes, without their colours. Blank ones are left out."""
        *whole, self._partial = re.split(rb"[\r\n]", self._partial + data)
        if len(self._partial) > _MAX_LINE_BYTES:
            whole, self._partial = [*whole, self._partial], b""
        return list(filter(None, (_TERMINAL_CODES.sub("", line.decode(errors="replace")).strip() for line in whole)))

    def read(self, line: str, heard_s: float) -> Reading | None:
        """`heard_s` is the time of a reading that states none. It gives `None` for a line that is to be ignored."""
        try:
            return self._as_reading(self._find_fields(line), heard_s)
        except NotUnderstood:
            if self._device.ignore is not None and re.search(self._device.ignore, line):
                return None
            raise

    def accept(self, reading: Reading) -> None:
        self.understood += 1
        if reading.status in self.statuses or len(self.statuses) < _MAX_STATUSES:
            self.statuses[str(reading.status)] += 1

    def reject(self, line: str, cause: NotUnderstood) -> None:
        self.not_understood += 1
        shown = "".join(c if c.isprintable() else "?" for c in line[:_SHOWN_CHARACTERS])
        cut = "..." * (len(line) > _SHOWN_CHARACTERS)
        self.last_not_understood = f"`{shown}{cut}` ({cause})"
        self.first_not_understood = self.first_not_understood or self.last_not_understood

    def _find_fields(self, line: str) -> dict[str, Any]:
        if isinstance(spelling := self._device.reading, str):
            if (match := re.search(spelling, line)) is None:
                raise NotUnderstood("it does not match the pattern")
            return match.groupdict()
        document, said = _find_object(line), {}
        keys = spelling or {name: name for name in _OUR_KEYS}
        for name, key in keys.items():
            with suppress(LookupError, TypeError, ValueError):
                said[name] = _look_up(document, key)
        time = next((name for name in ("t_s", "t_ms") if name in keys), None)
        if time is not None and not said.keys() & {"t_s", "t_ms"}:
            raise NotUnderstood(f"it has no key {keys[time]}")
        # A line that gives a reason for having no pressure may leave the pressures out.
        missing = [keys[name] for name in ("sbp_mmhg", "dbp_mmhg") if name not in said]
        if missing and self._means_ok(said.get("status")):
            raise NotUnderstood(f"it has no key {missing[0]}")
        return said

    def _means_ok(self, status: object) -> bool:
        return status is None or str(status).lower() in self._ok

    def _as_reading(self, said: dict[str, Any], heard_s: float) -> Reading:
        word = said.pop("status", None)
        said |= {name: _number(name, said[name]) for name in READING_FIELDS if name in said}
        if "t_ms" in said:
            t_ms = said.pop("t_ms")
            said.setdefault("t_s", None if t_ms is None else t_ms / 1000)
        if said.setdefault("t_s", round(heard_s, 3)) is None or said["t_s"] < 0:
            raise NotUnderstood("it has no time from the first sample")
        # Firmware often prints 0 or -1 where it has no pressure. Any other number is scored, however wrong.
        has_pressure = self._means_ok(word) and all((said.get(name) or 0) > 0 for name in ("sbp_mmhg", "dbp_mmhg"))
        if not has_pressure:
            said |= dict.fromkeys(("sbp_mmhg", "dbp_mmhg", "map_mmhg"))
        try:
            reading = build(Reading, said | {"status": Status.OK}, "in it")
        except InputError as error:
            raise NotUnderstood(str(error)) from error
        return reading if has_pressure else replace(reading, status=self._status(word))

    def _status(self, word: object) -> Any:
        """Why there is no pressure. A device's own word is kept, since one of ours might not mean the same."""
        if self._means_ok(word) or word == Status.OK:
            return _NO_PRESSURE
        if str(word).lower() == (self._device.stale or Status.STALE).lower():
            return Status.STALE
        return "".join(filter(str.isprintable, str(word)))[:40]


def _find_object(line: str) -> object:
    """A console may put a prompt or a log's prefix before the JSON."""
    try:
        return json.JSONDecoder().raw_decode(line, line.index("{"))[0]
    except (ValueError, RecursionError):
        raise NotUnderstood("it holds no JSON object, and the device file gives no pattern") from None


def _look_up(document: Any, key: str) -> Any:
    """A key like "bp.sys" or "bp.0" reaches into an object or a list."""
    if key in document:
        return document[key]
    for step in key.split("."):
        if not isinstance(document, list | dict):
            raise KeyError(key)
        document = document[int(step)] if isinstance(document, list) else document[step]
    return document


def _number(name: str, value: object) -> float | None:
    if value is None or _NO_NUMBER.fullmatch(text := str(value).strip()):
        return None
    try:
        number = float(text)
    except ValueError:
        raise NotUnderstood(f"its {name} is not a number") from None
    if math.isinf(number) or abs(number) > 1e15:
        raise NotUnderstood(f"its {name} is out of all range")
    return None if math.isnan(number) else number
