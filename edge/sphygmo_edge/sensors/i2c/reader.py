"""Drains one chip's FIFO, and works out from the clock how much was lost when that came too late."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from sphygmo_boards.firmware.fifo_chips import FifoChip, OpticalChip
from sphygmo_boards.firmware.light import Light
from sphygmo_edge.sensors.hub.messages import LightReport

_SILENT_S = 0.5
"""A chip that gives nothing for this long has lost its wire or its power."""
_SAFE_SHARE = 0.9
"""The chip's clock may be fast, so its FIFO is trusted only for this share of the time that it should last."""


@dataclass(frozen=True)
class Drained:
    """What a chip made up to `at_s`: either its samples, or a time for which they are lost."""

    chip: FifoChip
    at_s: float
    samples: Sequence[tuple[int, ...]] = ()
    lost_s: float = 0.0
    silent: bool = False
    """Whether the chip does not answer, as opposed to having been read too late."""
    light: LightReport | None = None


class Reader:
    """Starts a chip, and starts it again whenever it falls silent.

    A loss is timed by the clock, because the chips' overflow counters stop at 31. They also miss an overflow that
    comes between the look at the counter and the read of the samples, when Linux runs something else.
    """

    def __init__(self, chip: FifoChip, clock: Callable[[], float]) -> None:
        self._chip, self._clock = chip, clock
        self._lasts_s = _SAFE_SHARE * chip.depth / chip.rate_hz
        self._drained_s = self._reported_s = clock()
        self._started = False
        self._light = Light(chip) if isinstance(chip, OpticalChip) else None

    def hold_light(self) -> None:
        if self._light is not None:
            self._light.hold()

    def read(self) -> Drained | None:
        """Return `None` if there is nothing new."""
        before_s, drained_s = self._clock(), self._drained_s
        try:
            if not self._started:
                self._chip.start()
                self._started, self._drained_s = True, self._clock()
                return self._lose(self._drained_s, silent=False)
            samples, overflowed = self._chip.drain()
            relit = self._light is not None and self._light.follow(samples)
        except OSError:
            # A transfer that broke off may have taken samples with it, so the chip is started again.
            self._started = False
            return self._lose(before_s, silent=True)
        self._drained_s = before_s
        if overflowed or relit or self._clock() - drained_s > self._lasts_s:
            return self._lose(before_s, silent=False)  # The samples go too, since the gap may lie among them.
        if samples:
            self._reported_s = before_s
            return Drained(self._chip, before_s, samples, light=self._take_report())
        if before_s - self._reported_s > _SILENT_S:
            self._started = False
            return self._lose(before_s, silent=True)
        return None

    def stop(self) -> None:
        with suppress(OSError):
            self._chip.stop()

    def _take_report(self) -> LightReport | None:
        report = self._light.take_report() if self._light else None
        return LightReport(*report) if report else None

    def _lose(self, until_s: float, silent: bool) -> Drained:
        lost_s, self._reported_s = until_s - self._reported_s, until_s
        return Drained(self._chip, until_s, lost_s=lost_s, silent=silent)
