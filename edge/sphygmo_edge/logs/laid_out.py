"""A table as its layout states it: which columns are which signals, and which are their times."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import NoReturn

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.layout import TOP_LINES, ColumnKey, Layout, recognise
from sphygmo_edge.logs.lines import normal_name
from sphygmo_edge.logs.packets import table_of_packets
from sphygmo_edge.logs.roles import SKIP, TIME, Hints, list_names, role_of_name
from sphygmo_edge.logs.rows import Floats
from sphygmo_edge.logs.table import NumberTable, ReadLines, Track, table_of_text


def table_of_lines(read: ReadLines, hints: Hints) -> NumberTable:
    """By the user's layout, or by a shipped one whose marks the text bears, or else by none."""
    layout = hints.layout or recognise(list(islice(chain.from_iterable(read()), TOP_LINES)))
    if layout is None:
        return table_of_text(read, None)
    if layout.packets and hints.columns:
        raise InputError("its lines are tagged packets, so --columns does not apply; choose with --ppg or --ecg")
    if layout.packets:
        return replace(table_of_packets(read, layout, layout.packets), layout_name=layout.name)
    return lay_out(table_of_text(read, layout), layout, hints)


def lay_out(table: NumberTable, layout: Layout, hints: Hints) -> NumberTable:
    """If the layout names any signal, no other column is read. `--columns` takes the place of its channels."""
    names, times = list(table.names), {}
    roles: dict[int, str] = {}
    common = None if layout.time is None else _one_place(layout.time, table, layout)
    for channel in () if hints.columns else layout.channels:
        assert channel.column is not None
        found = _places(channel.column, table.names)
        if not found and not channel.optional:
            _refuse_missing(channel.column, table, layout)
        for index, starred in found.items():
            roles[index], names[index] = channel.signal, normal_name(f"{table.names[index]} {channel.unit}")
            own = channel.time.replace("*", starred) if isinstance(channel.time, str) else channel.time
            times[index] = common if own is None else _one_place(own, table, layout)
    clocks = {time: [i for i in roles if times[i] == time and roles[i] != SKIP] for time in times.values()}
    clocks = {time: indexes for time, indexes in clocks.items() if indexes}
    if not clocks and not hints.columns and any(channel.signal != SKIP for channel in layout.channels):
        raise InputError(f"none of its columns ({list_names(names)}) is one that the layout {layout.name} reads")
    time_index = next(iter(clocks), common)
    # Another column of times may still tell the date, or be the time if the layout states neither that nor a rate.
    stamps = {i for i, name in enumerate(names) if i in (table.clock_index, time_index) or role_of_name(name) == TIME}
    unread = (set(range(len(names))) - stamps if clocks else set()) | (stamps if layout.rate_hz else set())
    roles, rate_hz = dict.fromkeys(unread, SKIP) | roles, layout.rate_hz or table.stated_rate_hz
    table = replace(table, names=tuple(names), stated_rate_hz=rate_hz, tick_s=layout.tick_s, layout_name=layout.name)
    if not any(channel.time is not None for channel in layout.channels) or not clocks:
        return replace(table, time_index=time_index, roles=roles)
    tracks = tuple(_track(table, time, indexes) for time, indexes in clocks.items() if time is not None)
    return replace(table, roles=roles, tracks=tracks)


def _track(table: NumberTable, time: int, indexes: Sequence[int]) -> Track:
    def blocks() -> Iterator[Floats]:
        # A slower channel's columns end long before the file does.
        return (rows[np.isfinite(rows[:, time])][:, [time, *indexes]] for rows in table.blocks())

    names, clock_index = tuple(table.names[i] for i in (time, *indexes)), 0 if time == table.clock_index else None
    own = replace(table, names=names, blocks=blocks, time_index=0, clock_index=clock_index, date_index=None)
    return Track(own, {index: place for place, index in enumerate(indexes, start=1)})


def _places(key: ColumnKey, names: Sequence[str]) -> dict[int, str]:
    """The index of each column that fits, with the text that a * stood for."""
    if isinstance(key, int):
        return {(key - (key > 0)) % len(names): ""} if 0 < abs(key) <= len(names) else {}
    pattern = "(.*)".join(map(normal_name, key.split("*", 1)))
    matches = {index: re.fullmatch(pattern, name) for index, name in enumerate(names)}
    return {index: "".join(match.groups()) for index, match in matches.items() if match}


def _one_place(key: ColumnKey, table: NumberTable, layout: Layout) -> int:
    if not (found := _places(key, table.names)):
        _refuse_missing(key, table, layout)
    return next(iter(found))


def _refuse_missing(key: ColumnKey, table: NumberTable, layout: Layout) -> NoReturn:
    raise InputError(
        f"it has no column {key}, which the layout {layout.name} needs; its columns are {list_names(table.names)}"
    )
