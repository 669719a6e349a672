"""Finding a described sensor's frames in a stream of bytes that may be damaged."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sphygmo_edge.hardware.frame_layout import FrameLayout
from sphygmo_edge.hardware.framing import MAX_FRAME_BYTES, Framing


class FoundFrame(NamedTuple):
    data: bytes
    type: int | None
    skipped_bytes: int
    """How many bytes lay between the frame before and this one."""
    bad_frames: int
    """How many of those began like a frame."""


class Shape:
    """The type and the sizes that the frames of one layout have."""

    def __init__(self, framing: Framing, layout: FrameLayout) -> None:
        size = framing.size_for(layout.length)
        self.type = layout.type
        self._sizes = range(size, size + 1) if size else range(layout.smallest_size(framing), MAX_FRAME_BYTES + 1)

    def fits(self, type_code: int | None, size: int) -> bool:
        return type_code == self.type and size in self._sizes


class SyncFinder:
    """The sync bytes can occur among the samples too, so a frame must prove itself.

    It does so by its checksum and its end bytes or, lacking both, by the next frame's sync. Without a checksum it must
    also have one of the `shapes`. After a failure the search goes on from the very next byte, so damage costs only the
    frames that it hit.
    """

    def __init__(self, framing: Framing, shapes: Sequence[Shape]) -> None:
        self._framing, self.shapes = framing, shapes
        self._buffer, self._header = bytearray(), b""
        self._stated: tuple[int | None, int] = None, 0
        self.skipped_bytes = self.bad_frames = 0
        """Since the last frame that was found."""

    def feed(self, data: bytes, *, last: bool = False) -> Iterator[FoundFrame]:
        """`last` says that no more bytes will come."""
        framing, buffer, sync = self._framing, self._buffer, self._framing.sync_bytes
        following = b"" if framing.trailer_size else sync
        buffer += data + (following if last else b"")
        while True:
            if start := buffer.find(sync):
                self._skip(start if start > 0 else max(len(buffer) - len(sync) + 1, 0))
            if len(buffer) < framing.header_size:
                return
            if (header := bytes(buffer[: framing.header_size])) != self._header:  # most frames begin as the last did
                self._header, self._stated = header, self._read_header(header)
            type_code, size = self._stated
            if size and len(buffer) < size + len(following) and not last:
                return
            if size and len(frame := bytes(buffer[:size])) == size:
                body = frame[: size - framing.trailer_size]
                if buffer.startswith(framing.trailer(body) + following, len(body)):
                    found = FoundFrame(frame, type_code, self.skipped_bytes, self.bad_frames)
                    self.skipped_bytes = self.bad_frames = 0
                    del buffer[:size]
                    yield found
                    continue
            self.bad_frames += 1
            self._skip(1)

    def _read_header(self, header: bytes) -> tuple[int | None, int]:
        """The frame's type and its size, which is 0 if no frame can begin so.

        With a checksum, a frame of a type that the sensor file leaves out is a frame all the same.
        """
        framing = self._framing
        type_code, size = framing.read("type", header), framing.size_for(framing.read("length", header)) or 0
        if framing.checksum and framing.type and all(shape.type != type_code for shape in self.shapes):
            possible = framing.header_size + framing.trailer_size <= size <= MAX_FRAME_BYTES
        else:
            possible = any(shape.fits(type_code, size) for shape in self.shapes)
        return type_code, size if possible else 0

    def _skip(self, count: int) -> None:
        self.skipped_bytes += count
        del self._buffer[:count]
