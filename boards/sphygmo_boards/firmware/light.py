"""Sets an optical chip's light from the level that comes back, which differs thirtyfold between wearers.

The hub runs this file in MicroPython, and `--sensor i2c` runs it on a Raspberry Pi. It counts time in samples.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:  # MicroPython has no `typing`.
    from collections.abc import Sequence
    from typing import Protocol

    class Chip(Protocol):
        rate_hz: int
        full_counts: int
        light_steps: int
        unused_counts: int
        swap_lights: bool

        def set_light(self, __steps: int) -> None: ...


_WINDOW_S = 2
_DIM_PERCENT, _AIM_PERCENT, BRIGHT_PERCENT = 15, 50, 95
"""Shares of the chip's range. Between the first and the last, the light is left alone."""
_OFF_SKIN_COUNTS_PER_STEP = 60
"""With less than this coming back, nothing is in front of the sensor."""
_MAX_STEPS = 255
_KEEP_S = 60
"""Once the level has been right, the light stays as it is for at least this long after its last change."""
_HOLD_S = 3


class Light:
    """A change spoils some seconds of pulse. So one is made only for a level that is too high or too low to use."""

    def __init__(self, chip: "Chip") -> None:
        self._chip = chip
        self._used: list[int] = []
        self._unused: list[int] = []
        self._seen = self._held = 0
        self._unchanged_s, self._was_right, self._changed = _KEEP_S, False, False
        self._report: tuple[int, int, int, int, bool] | None = None

    def take_report(self) -> tuple[int, int, int, int, bool] | None:
        """Return what was seen in the last 2 s, once. docs/wire.md names the values."""
        report, self._report = self._report, None
        return report

    def hold(self) -> None:
        """Make no change for the next few seconds, because a calibration is under way."""
        self._held = _HOLD_S * self._chip.rate_hz

    def follow(self, samples: "Sequence[tuple[int, ...]]") -> bool:
        """Take each batch of samples, and return whether the light changed within it, which makes it worthless."""
        if self._changed or not samples:
            changed, self._changed = self._changed, False
            return changed
        self._used.append(samples[-1][0])
        self._unused.append(self._chip.unused_counts)
        self._seen += len(samples)
        self._held = max(self._held - len(samples), 0)
        if self._seen >= _WINDOW_S * self._chip.rate_hz:
            self._judge()
        return False

    def _judge(self) -> None:
        chip, used, unused = self._chip, self._used, self._unused
        self._used, self._unused, self._seen = [], [], 0
        low, high = min(used), max(used)
        percent = 100 * high // chip.full_counts
        self._report = chip.light_steps, percent, _depth(low, high), _depth(min(unused), max(unused)), chip.swap_lights
        self._unchanged_s = min(self._unchanged_s + _WINDOW_S, _KEEP_S)
        if _DIM_PERCENT <= percent < BRIGHT_PERCENT:
            self._was_right = True
            return
        # A level that swings widely is a sensor being put on, taken off or knocked.
        if 2 * low < high or low < _OFF_SKIN_COUNTS_PER_STEP * chip.light_steps:
            return
        if self._held or (self._was_right and self._unchanged_s < _KEEP_S):
            return
        steps = min(max(chip.light_steps * chip.full_counts // high * _AIM_PERCENT // 100, 1), _MAX_STEPS)
        if steps != chip.light_steps:
            self._unchanged_s, self._was_right, self._changed = 0, False, True
            chip.set_light(steps)


def _depth(low: int, high: int) -> int:
    """The swing in ten-thousandths of the level."""
    return (high - low) * 10_000 // max(high, 1)
