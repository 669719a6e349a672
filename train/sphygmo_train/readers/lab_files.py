"""The files of laboratory software: Lab Streaming Layer's XDF and BIOPAC's .acq. Their own libraries parse them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.lines import normal_name, open_unpacked
from sphygmo_edge.logs.roles import SKIP
from sphygmo_edge.logs.syntax import MAX_COLUMNS
from sphygmo_edge.logs.table import NumberTable, Track
from sphygmo_edge.logs.timestamps import Timestamp
from sphygmo_edge.logs.units import g_per_unit, mmhg_per_unit
from sphygmo_train.readers.signal_file import Floats
from sphygmo_train.readers.variables import row_blocks

MAX_EXPANDED_BYTES = 2**30
_FEWEST_SAMPLES = 50
_XDF_ENDINGS = (".xdf", ".xdfz", ".xdf.gz")


@dataclass(frozen=True)
class _Stream:
    """Channels that were sampled together, either at `times_s` or evenly at `rate_hz`."""

    names: list[str]
    columns: list[Floats]
    times_s: Floats | None = None
    rate_hz: float | None = None


def is_lab_file(path: Path) -> bool:
    return path.name.lower().endswith((*_XDF_ENDINGS, ".acq"))


def read_lab_file(path: Path) -> NumberTable:
    """Each channel is a column, and each stream a track."""
    is_xdf = path.name.lower().endswith(_XDF_ENDINGS)
    try:
        with _complaints() as notes:
            streams, start = _read_xdf(path) if is_xdf else _read_acq(path)
    except (InputError, ModuleNotFoundError):
        raise
    except Exception as error:  # both libraries raise many types
        cause = notes[0] if notes else error
        raise InputError(f"{path} is damaged, or is not {'an XDF' if is_xdf else 'a BIOPAC'} file: {cause}") from error
    names: list[str] = []
    tracks = []
    for stream in (stream for stream in streams if len(stream.columns[0]) >= _FEWEST_SAMPLES):
        times = [] if stream.times_s is None else [stream.times_s]
        places = {len(names) + i: len(times) + i for i in range(len(stream.names))}
        table = NumberTable(
            ("time_s",) * len(times) + tuple(stream.names),
            partial(row_blocks, times + stream.columns),
            stream.rate_hz,
            start,
            time_index=0 if times else None,
            roles=dict.fromkeys(places.values(), SKIP),  # none of them is the time, whatever its name
        )
        tracks.append(Track(table, places))
        names += stream.names
    if not 0 < len(names) <= MAX_COLUMNS:
        raise InputError(f"it has {len(names)} channels of evenly spaced samples; 1 to {MAX_COLUMNS} can be read")
    notes = [f"warning: a part of it could not be read: {note}" for note in notes[:1]]
    return NumberTable(tuple(names), lambda: iter(()), notes=notes, tracks=tuple(tracks))


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """The errors that the libraries log, and would otherwise print, as they pass over a damaged part."""
    messages: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        messages.extend([record.getMessage()] if record.levelno >= logging.ERROR else [])
        return False

    loggers = list(map(logging.getLogger, ("pyxdf.pyxdf", "bioread")))
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield messages
    finally:
        for logger in loggers:
            logger.removeFilter(keep)


def _refuse_large(size_bytes: int) -> None:
    if size_bytes > MAX_EXPANDED_BYTES:
        raise InputError(
            f"it would expand past the limit of {MAX_EXPANDED_BYTES // 2**20} MB; export only what is needed"
        )


def _name(words: Sequence[str], unit: str) -> str:
    """A unit is kept only where it matters, which is for a pressure and an acceleration."""
    return normal_name(" ".join([*words, unit if mmhg_per_unit(unit) or g_per_unit(unit) else ""]))


def _read_xdf(path: Path) -> tuple[list[_Stream], Timestamp | None]:
    import pyxdf

    _refuse_large(path.stat().st_size)
    with open_unpacked(path) as file:
        file.seek(MAX_EXPANDED_BYTES)
        _refuse_large(MAX_EXPANDED_BYTES + len(file.read(1)))
        file.seek(0)
        # The library's own smoothing of stamps would spread a gap of a few seconds over the whole stream.
        found, header = pyxdf.load_xdf(file, dejitter_timestamps=False)
    streams = []
    for stream in found:
        info, values = stream["info"], stream["time_series"]
        if _text(info, "channel_format") == "string" or not float(_text(info, "nominal_srate")) or not values.size:
            continue
        described = _children(_children(_children(info, "desc")[0], "channels")[0], "channel")
        described = described if len(described) == values.shape[1] else [None] * values.shape[1]
        kind, numbered = _text(info, "type") or _text(info, "name"), values.shape[1] > 1
        names = [
            _name([kind, _text(channel, "label") or str(number) * numbered], _text(channel, "unit"))
            for number, channel in enumerate(described, start=1)
        ]
        streams.append(_Stream(names, list(values.T), stream["time_stamps"]))
    try:
        return streams, Timestamp.of(datetime.fromisoformat(_text((header or {}).get("info"), "datetime")))
    except ValueError:
        return streams, None


def _children(element: Any, tag: str) -> list[Any]:
    """The library gives XML as a list for each tag. An element that is missing or empty is `None` here."""
    return (element.get(tag) if isinstance(element, dict) else None) or [None]


def _text(element: Any, tag: str) -> str:
    return child if isinstance(child := _children(element, tag)[0], str) else ""


def _read_acq(path: Path) -> tuple[list[_Stream], Timestamp | None]:
    import bioread

    _refuse_large(sum(8 * channel.point_count for channel in bioread.read_headers(str(path)).channels))
    file = bioread.read(str(path))
    streams = [_Stream([_name([c.name], c.units)], [c.data], rate_hz=c.samples_per_second) for c in file.channels]
    # Newer files date the marker that stands at their first sample.
    dates = [m.date_created_utc for m in file.event_markers or () if m.sample_index == 0 and m.date_created_utc]
    return streams, Timestamp.of(min(dates).astimezone()) if dates else None
