"""A capture: a serial sensor's bytes, saved to a file just as they came. It is decoded as `run` would decode them."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, Channel, Samples, Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import Sensor, shipped_sensors
from sphygmo_edge.logs.log import refuse_impossible_pulse
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.sensors.decoders import SNIFFED_BYTES, open_stream
from sphygmo_edge.sensors.polarity import polarity_advice
from sphygmo_edge.sensors.recognising import Recogniser
from sphygmo_edge.sensors.stream import Blocks, Stream
from sphygmo_train.readers.signal_file import Piece, SignalFile

_BLOCKS_TO_BEGIN = 32
"""The samples must begin within this many blocks, which is 256 kB."""
_PIECE_SAMPLES = 2**14
_JUDGED_S, _JUDGED_SAMPLES = 30, 2**13


def open_capture(path: Path, sensor: Sensor, hints: Hints) -> SignalFile:
    """No clock says when the bytes came, so the sensor's stated rates are trusted, if a heart could beat so."""
    if hints != Hints(inverted=hints.inverted):
        raise InputError(
            f"sensor {sensor.name} states its channels and rates; of a log's flags, only --polarity applies"
        )
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    first = open_stream(sensor)
    if not any(block for data in islice(_read(path), _BLOCKS_TO_BEGIN) for block in first.feed(data)):
        raise InputError(_why_not(path, sensor))
    channels = list(first.channels or ())
    notes = [f"{sensor.name}: {first.note}"] if first.note else []
    if sensor.framing and (ppg := next((channel for channel in channels if channel.signal == Signal.PPG), None)):
        counts = _first_counts(_decode(path, open_stream(sensor)), ppg)
        refuse_impossible_pulse(np.where(counts > LEAD_OFF, counts, np.nan), ppg.rate_hz, "rate_hz =")
        if hints.inverted is None and (flag := polarity_advice(ppg, counts[: round(_JUDGED_S * ppg.rate_hz)])):
            notes.append(f"warning: the pulse looks upside down; give {flag}, or change the sensor file's `inverted`")

    def pieces() -> Iterator[Piece]:
        stream, nothing = open_stream(sensor), np.zeros(0, np.int32)
        waiting: dict[Signal, list[Samples]] = defaultdict(list)
        count = 0

        def piece() -> Piece:
            return Piece({c.signal: np.concatenate([nothing, *waiting.pop(c.signal, ())]) for c in channels})

        for signal, counts in _decode(path, stream):
            waiting[signal].append(counts)
            if (count := count + len(counts)) >= _PIECE_SAMPLES:
                count = 0
                yield piece()
        yield piece()
        notes.extend(_losses(stream))

    return SignalFile(path.stem, channels, None, pieces, notes)


def _first_counts(blocks: Blocks, channel: Channel) -> Samples:
    """Enough to judge its pulses by, even if the stated rate is far too low."""
    counts: list[int] = []
    for signal, block in blocks:
        counts += block.tolist() if signal == channel.signal else []
        if len(counts) >= max(_JUDGED_S * channel.rate_hz, _JUDGED_SAMPLES):
            break
    return np.array(counts, np.int32)


def _read(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(SNIFFED_BYTES), b"")


def _decode(path: Path, stream: Stream) -> Blocks:
    for data in _read(path):
        yield from stream.feed(data)
    yield from stream.finish()


def _why_not(path: Path, sensor: Sensor) -> str:
    if not (data := next(_read(path), b"")):
        return "it is empty"
    recogniser = Recogniser(sensor, [known for known in shipped_sensors() if known.is_serial])
    cause = recogniser.explain(data)
    return cause or f"it does not begin with the bytes that sensor {sensor.name} sends"


def _losses(stream: Stream) -> list[str]:
    health = stream.health
    counted = {
        "lost samples": health.lost_samples,
        "bad frames": health.bad_frames,
        "skipped bytes": health.skipped_bytes,
        "restarts": health.restarts,
        "seconds of gaps left out of the times": round(health.uncounted_s),
    }
    return list(
        filter(None, [", ".join(f"{what}: {count}" for what, count in counted.items() if count), stream.problem])
    )
