"""Takes a chip's samples by the hub's clock, so that all channels keep in step."""

from fifo_chips import FifoChip
from light import Light
from wire import Channel


class Paced:
    """The chip's own clock is a little fast or slow, so now and then one sample is dropped or repeated."""

    def __init__(self, chip: FifoChip, channels: list[Channel], light: Light | None) -> None:
        """There is a channel for each of the chip's signals."""
        self._chip, self._channels, self._light = chip, channels, light
        self._was_fast = False
        self._empty = 0
        """How many samples in a row the chip has failed to give."""
        chip.start()

    def read(self) -> list[tuple[int, ...]] | None:
        """Return the samples that wait, or `None` if they are worthless."""
        try:
            if self._empty > self._chip.rate_hz:  # A second without a sample: it has lost power, and its settings.
                self._empty = 0
                self._chip.start()
            samples = self._chip.drain()[0]
            return None if self._light is not None and self._light.follow(samples) else samples
        except OSError:
            return []  # A loose wire. The samples are sent as invalid until it answers again.

    def place(self, samples: list[tuple[int, ...]] | None, tick: int, late: bool) -> None:
        """Give the samples to the channels, so that the newest falls on this tick.

        `late` says that they were read well after the tick began, so that one or two too many mean nothing.
        """
        owed = self._channels[0].owed(tick)
        if samples is None:
            for channel in self._channels:
                channel.extend([None] * owed)
            return
        self._empty = 0 if samples else self._empty + owed
        spare = len(samples) - owed
        if spare:
            # A sample that is made just as the chip is read may come now or next time. If each were answered, drops
            # and repeats would follow each other. So a slip of one is made at once only if it goes the way of the last.
            slip = abs(spare) - (2 if late else (spare > 0) != self._was_fast)
            if slip > 0:
                self._was_fast = spare > 0
                samples = samples[slip:] if self._was_fast else samples
                for channel in () if self._was_fast else self._channels:
                    channel.fill(slip)
        for channel, values in zip(self._channels, zip(*samples)):
            channel.extend(values)
