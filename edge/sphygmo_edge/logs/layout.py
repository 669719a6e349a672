"""Layout files, which state what a log does not show of itself. docs/files.md describes their fields."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

from sphygmo_boards import LAYOUTS_FOLDER
from sphygmo_edge.errors import InputError
from sphygmo_edge.schema import build, read_toml

FORMAT_VERSION = 1
TOP_LINES = 60
"""A layout's patterns are sought in this many lines from the file's top."""
Role = Literal["skip", "ecg", "ir", "ppg", "red", "abp", "cuff", "acc_x", "acc_y", "acc_z"]
ColumnKey = str | int
"""A column's name, or its number from 1. A negative number counts from the last column."""


@dataclass(frozen=True)
class LayoutChannel:
    signal: Role
    column: ColumnKey | None = None
    """A * in the name stands for any text. Each column that fits is then a channel."""
    tag: str | None = None
    time: ColumnKey | None = None
    """The channel's own column of times. A * stands for the same text as in `column`."""
    unit: str = ""
    optional: bool = False


@dataclass(frozen=True)
class Packets:
    """Lines that each hold a time, a tag that names a channel, and samples of it. The numbers are columns, from 1."""

    tag: int
    first_value: int
    count: int | None = None
    """Without a column that counts them, the samples go on to the first cell that is no number."""
    stamped: Literal["first", "last"] = "last"
    """Which of a packet's samples its time belongs to."""


@dataclass(frozen=True)
class HeaderPatterns:
    """Where the file's top states something. What a pattern's groups match is the value."""

    rate_hz: str | None = None
    start: str | None = None
    start_format: str | None = None
    utc: bool = False
    """Whether a start without a zone is in UTC, rather than in this computer's zone."""
    names: str | None = None
    """Of the last columns. Any columns before those are not read."""
    skip: str | None = None
    """Lines that look like samples, and are not."""


@dataclass(frozen=True)
class Rewrite:
    """A change to each line before it is read."""

    find: str
    replace: str


@dataclass(frozen=True)
class CalibrationColumns:
    """The names in a table of cuff readings. A column that is not stated is found by its usual names."""

    time: str | None = None
    date: str | None = None
    sbp: str | None = None
    dbp: str | None = None
    unit: Literal["mmHg", "kPa"] | None = None
    time_format: str | None = None
    """Of the date and the time, with a space between them."""


@dataclass(frozen=True)
class Layout:
    name: str
    description: str = ""
    marks: tuple[str, ...] = ()
    """Patterns that together prove that a file has this layout."""
    time: ColumnKey | None = None
    tick_s: float | None = None
    rate_hz: float | None = None
    header: HeaderPatterns | None = None
    rewrite: Rewrite | None = None
    packets: Packets | None = None
    channels: tuple[LayoutChannel, ...] = ()
    calibrations: CalibrationColumns | None = None

    @property
    def describes_a_log(self) -> bool:
        return self != Layout(self.name, self.description, self.marks, calibrations=self.calibrations)

    def fits(self, top: Sequence[str]) -> bool:
        return bool(self.marks) and all(search(mark, top) for mark in self.marks)


def search(pattern: str, top: Sequence[str]) -> re.Match[str] | None:
    """The first match in a file's first lines. ^ and $ stand for the ends of any line."""
    return re.search(pattern, "".join(top[:TOP_LINES]), re.MULTILINE)


def load_layout(name: str) -> Layout:
    """`name` is a shipped layout's, or the path of the user's own."""
    shipped = {layout.name: layout for layout in shipped_layouts()}
    if name not in shipped and not Path(name).is_file():
        raise InputError(f"{name} is neither a TOML file nor a known layout ({', '.join(shipped)})")
    return shipped.get(name) or _read(Path(name))


@cache
def shipped_layouts() -> tuple[Layout, ...]:
    return tuple(map(_read, sorted(LAYOUTS_FOLDER.glob("*.toml"))))


def recognise(top: Sequence[str]) -> Layout | None:
    """The shipped layout whose marks are in these first lines of a file."""
    return next((layout for layout in shipped_layouts() if layout.fits(top)), None)


def _read(path: Path) -> Layout:
    layout = build(Layout, read_toml(path, FORMAT_VERSION), str(path))
    try:
        _check_patterns(layout)
        _check_time(layout)
        _check_channels(layout)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if not layout.describes_a_log and layout.calibrations is None:
        raise InputError(f"{path} states nothing about a log or its calibrations")
    return layout


def _check_patterns(layout: Layout) -> None:
    header, rewrite = layout.header or HeaderPatterns(), layout.rewrite or Rewrite("", "")
    values = {f"header.{field}": getattr(header, field) for field in ("rate_hz", "start", "names", "skip")}
    others = {f"marks[{i}]": mark for i, mark in enumerate(layout.marks)} | {"rewrite": rewrite.find}
    for field, pattern in (values | others).items():
        try:
            compiled = re.compile(pattern or "")
            compiled.sub(rewrite.replace if field == "rewrite" else "", "")
        except (re.error, IndexError, OverflowError) as error:
            raise InputError(f"{field} is not a regular expression: {error}") from error
        if field in values and pattern is not None and not compiled.groups:
            raise InputError(f"{field} needs a group in parentheses, around the text that it is to take")
    if header.start is None and (header.start_format or header.utc):
        raise InputError("header.start_format and header.utc need header.start")


def _check_time(layout: Layout) -> None:
    is_timed = layout.time is not None or any(channel.time is not None for channel in layout.channels)
    if not all(value is None or 1e-12 <= value <= 1e6 for value in (layout.tick_s, layout.rate_hz)):
        raise InputError("tick_s and rate_hz must be above zero, and at most a million")
    if layout.tick_s is not None and not is_timed:
        raise InputError("tick_s needs time, the column that counts those ticks")
    if is_timed and (layout.rate_hz or (layout.header and layout.header.rate_hz)):
        raise InputError("state either time or rate_hz, and not both")
    if packets := layout.packets:
        if not isinstance(layout.time, int) or layout.tick_s is None or not layout.channels:
            raise InputError("packets need time as a column's number, tick_s, and channels")
        if not all(0 < place < packets.first_value for place in (layout.time, packets.tag, packets.count or 1)):
            raise InputError("time, packets.tag and packets.count must be columns before packets.first_value, from 1")


def _check_channels(layout: Layout) -> None:
    for i, channel in enumerate(layout.channels):
        if layout.packets and (channel.tag is None or channel.column is not None or channel.time is not None):
            raise InputError(f"channels[{i}] needs a tag, and no column or time, since the lines are packets")
        if not layout.packets and (channel.column is None or channel.tag is not None):
            raise InputError(f"channels[{i}] needs a column; a tag is for a layout with [packets]")
        if layout.time is channel.time is None and any(other.time is not None for other in layout.channels):
            raise InputError(f"channels[{i}] needs a time, as the other channels have")
