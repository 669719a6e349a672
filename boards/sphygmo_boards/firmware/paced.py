"""Takes a chip's samples by the hub's clock, so that all channels keep in step."""

from fifo_chips import FifoChip

_MAX_REPEATS = 2


class Paced:
    """The chip's own clock is a little fast or slow, so now and then one sample is dropped or repeated."""

    def __init__(self, chip: FifoChip) -> None:
        self._chip = chip
        self._waiting: list[tuple[int, ...]] = []
        self._nothing = (None,) * len(chip.signals)
        self._last: tuple[int | None, ...] = self._nothing
        self._repeats = 0
        chip.start()

    def poll(self) -> None:
        self._waiting = self._waiting[-1:]
        try:
            self._waiting += self._chip.drain()[0]
            if self._repeats > self._chip.rate_hz:  # A second without a sample: it has lost power, and its settings.
                self._repeats = _MAX_REPEATS + 1
                self._chip.start()
        except OSError:
            pass  # A loose wire. The samples are sent as invalid until it answers again.

    def take(self) -> tuple[int | None, ...]:
        """Return one value for each of the chip's signals. They are `None` while the chip gives nothing."""
        self._repeats = 0 if self._waiting else self._repeats + 1
        if self._waiting:
            self._last = self._waiting.pop(0)
        return self._last if self._repeats <= _MAX_REPEATS else self._nothing
