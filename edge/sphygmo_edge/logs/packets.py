"""Logs of tagged packets. Each line holds a few samples of the one channel that its tag names."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice, takewhile

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.cells import split_cells
from sphygmo_edge.logs.layout import TOP_LINES, HeaderPatterns, Layout, Packets
from sphygmo_edge.logs.lines import normal_name, parse_number
from sphygmo_edge.logs.preamble import stated_preamble
from sphygmo_edge.logs.rows import MAX_VALUE, Floats
from sphygmo_edge.logs.table import NumberTable, ReadLines, Track

_SEARCHED_LINES, _JUDGED_PACKETS = 20_000, 1000
Packet = tuple[float, list[float]]
"""Its time in ticks, and its samples."""


def table_of_packets(read: ReadLines, layout: Layout, packets: Packets) -> NumberTable:
    """Each channel is a column, and a track of its own."""
    head = list(islice(chain.from_iterable(read()), _SEARCHED_LINES))
    start = stated_preamble(head[:TOP_LINES], layout.header or HeaderPatterns()).start
    names: list[str] = []
    roles, tracks = {}, []
    for channel in layout.channels:
        reader = _TagReader(layout, packets, channel.tag or "")
        if len(first := list(islice(reader.packets(head), _JUDGED_PACKETS))) < 2:
            if channel.optional:
                continue
            raise InputError(f"it has no packets with the tag {channel.tag}, which the layout {layout.name} needs")
        name, blocks = normal_name(f"{channel.tag} {channel.unit}"), partial(reader.blocks, read, first)
        table = NumberTable(("time", name), blocks, stated_start=start, time_index=0, tick_s=layout.tick_s)
        tracks.append(Track(table, {len(names): 1}))
        roles[len(names)] = channel.signal
        names.append(name)
    if not tracks:
        tags = ", ".join(channel.tag or "" for channel in layout.channels)
        raise InputError(f"it has no packets with a tag that the layout {layout.name} reads ({tags})")
    return NumberTable(tuple(names), lambda: iter(()), roles=roles, tracks=tuple(tracks))


class _TagReader:
    def __init__(self, layout: Layout, packets: Packets, tag: str) -> None:
        self._packets, self._tag, self._time = packets, tag, int(layout.time or 0)

    def packets(self, lines: Sequence[str]) -> Iterator[Packet]:
        """A packet that is garbled or was cut off is lost. The times of the others show the hole."""
        stated = self._packets
        for line in lines:
            if self._tag not in line or not line.endswith("\n"):
                continue
            cells = split_cells(line, next((mark for mark in ";\t|," if mark in line), " "))
            if len(cells) < stated.first_value or cells[stated.tag - 1] != self._tag:
                continue
            numbers = map(parse_number, cells[stated.first_value - 1 :])
            values, ticks = list(takewhile(lambda v: abs(v) <= MAX_VALUE, numbers)), parse_number(cells[self._time - 1])
            is_whole = stated.count is None or parse_number(cells[stated.count - 1]) == len(values)
            if values and is_whole and abs(ticks) <= MAX_VALUE:
                yield ticks, values

    def blocks(self, read: ReadLines, first: Sequence[Packet]) -> Iterator[Floats]:
        """Rows of a time and a value. The `first` packets show how many ticks lie between two samples."""
        is_last, counts = self._packets.stamped == "last", [len(values) for _, values in first]
        step = float(np.median(np.diff([ticks for ticks, _ in first]) / (counts[1:] if is_last else counts[:-1])))
        for lines in read():
            rows = [
                (ticks + step * (i - is_last * (len(values) - 1)), value)
                for ticks, values in self.packets(lines)
                for i, value in enumerate(values)
            ]
            yield np.array(rows, np.float64).reshape(-1, 2)
