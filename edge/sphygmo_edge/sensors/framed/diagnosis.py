"""Why a stream has a described sensor's sync bytes, and yet gives no samples."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, product

from sphygmo_edge.hardware.checksums import all_algorithms
from sphygmo_edge.hardware.frame_layout import FrameLayout
from sphygmo_edge.hardware.framing import Framing
from sphygmo_edge.hardware.numbers import ByteOrder
from sphygmo_edge.sensors.framed.finder import Shape, SyncFinder

_ENOUGH_FRAMES, _TRIED_FRAMES = 4, 10
"""By chance, one of the 8-bit checksums fits one frame, and now and then two. None fits four different ones."""
_LATEST_START = 12
_ORDERS: tuple[ByteOrder, ...] = ("little", "big")


def diagnose(framing: Framing, layouts: Sequence[FrameLayout], data: bytes) -> str:
    """What to change in the sensor file, or "" if the bytes do not tell."""
    starts = [match.start() for match in re.finditer(re.escape(framing.sync_bytes), data)]
    passed = list(SyncFinder(framing, [Shape(framing, layout) for layout in layouts]).feed(data))
    # These frames end just where another sync begins, whatever their checksums say.
    sized = [(start, _stated_size(framing, data[start : start + framing.header_size])) for start in starts]
    ends = set(starts)
    whole = [data[start : start + size] for start, size in sized if size > framing.header_size and start + size in ends]
    if len(passed) >= max(_ENOUGH_FRAMES, len(whole) / 2):
        return _diagnose_contents(framing, layouts, [frame.data for frame in passed])
    if len(whole) >= max(_ENOUGH_FRAMES, len(starts) / 4):
        if not all(frame.endswith(framing.end_bytes) for frame in whole[:_ENOUGH_FRAMES]):
            return f"frames arrive, but do not end in {framing.end}"
        if framing.checksum and any(_is_described(framing, layouts, frame) for frame in whole):
            return f"no frame passes its checksum, {framing.checksum.kind}; {_fitting_checksum(framing, whole)}"
        return _diagnose_contents(framing, layouts, whole)
    spacings = Counter((after - start, size) for (start, size), after in zip(sized, starts[1:], strict=False))
    for (spacing, size), count in spacings.most_common(1):
        if count >= max(_ENOUGH_FRAMES, len(starts) / 2) and spacing != size:
            key = "framing.size" if framing.length is None else "framing.length, with its plus,"
            return f"the sync comes every {spacing} bytes, but {key} says {size}"
    return _reversed_sync(framing.sync_bytes, data)


def _reversed_sync(sync: bytes, data: bytes) -> str:
    """Firmware that sends its sync as one little-endian number puts the last byte first."""
    if data.count(sync[::-1]) < _ENOUGH_FRAMES * (data.count(sync) + 1):
        return ""
    return f'the sync\'s bytes come in the other order; write sync = "{sync[::-1].hex().upper()}"'


def _stated_size(framing: Framing, header: bytes) -> int:
    return (framing.size_for(framing.read("length", header)) or 0) if len(header) == framing.header_size else 0


def _is_described(framing: Framing, layouts: Sequence[FrameLayout], frame: bytes) -> bool:
    return any(Shape(framing, layout).fits(framing.read("type", frame), len(frame)) for layout in layouts)


def _diagnose_contents(framing: Framing, layouts: Sequence[FrameLayout], frames: Sequence[bytes]) -> str:
    examples = {(framing.read("type", frame), len(frame)): frame for frame in frames}
    if not any(_is_described(framing, layouts, frame) for frame in examples.values()):
        (type_code, size), *_ = examples
        kind = "" if type_code is None else f"type {type_code} and "
        return f"frames of {kind}{size} bytes arrive, and no [[frames]] describes them"
    if framing.counter is None:
        return ""
    values = [framing.read("counter", frame) or 0 for frame in frames]
    steps = Counter((after - value) % 2**framing.counter.width for value, after in pairwise(values))
    if framing.counter.counts == "frames" and 1 in steps:
        return ""
    step = steps.most_common(1)[0][0]
    return f"the counter goes up by {step} a frame: check its offset and byte order, and what it counts"


def _fitting_checksum(framing: Framing, frames: Sequence[bytes]) -> str:
    tried = [frame[: len(frame) - len(framing.end_bytes)] for frame in dict.fromkeys(frames)][:_TRIED_FRAMES]
    if len(tried) < _ENOUGH_FRAMES:
        return "the frames are too much alike to tell which would fit"
    stated = [framing.checksum.from_] if framing.checksum else []
    starts = dict.fromkeys([*stated, len(framing.sync_bytes), *range(_LATEST_START + 1)])
    for start, algorithm in product(starts, all_algorithms()):
        fits = Counter[ByteOrder]()
        for number, frame in enumerate(tried):
            if number - max(fits.values(), default=0) > len(tried) // 5 or len(frame) <= start + algorithm.size:
                break  # a fifth of the frames may be damaged
            value = algorithm.compute(frame[start : -algorithm.size])
            fits.update(order for order in _ORDERS if value.to_bytes(algorithm.size, order) == frame[-algorithm.size :])
        for order in sorted(fits, key=lambda order: order != framing.byte_order):
            if fits[order] >= len(tried) - len(tried) // 5:
                swapped = "" if order == framing.byte_order else f', byte_order = "{order}"'
                return f'this one fits: checksum = {{ kind = "{algorithm.name}", from = {start}{swapped} }}'
    return "no known checksum fits either"
