"""What a frame counter says of the time between two frames."""

from typing import NamedTuple

from sphygmo_edge.sensors.framed.finder import FoundFrame
from sphygmo_edge.sensors.hub.stream import RESTART_GAP_MS

_NEAR_S = 2.0
_SHORT_LOSS_S = 10.0


class Counted(NamedTuple):
    frame: FoundFrame
    type: int | None
    """The type of frame whose counter this is. `None` if all share it."""
    value: int
    step: int
    """How far the counter goes up from this frame to the next."""
    per_s: float
    """How far it goes up in a second."""


class Gap(NamedTuple):
    seconds: float = 0.0
    restarted: bool = False


class CounterTrack:
    """Follows one counter, which wraps.

    A jump may be a loss, but also a repeated frame, or damage that no checksum caught. So the frame that jumps is held
    back, and believed only if the next one goes on from it.
    """

    def __init__(self, bits: int) -> None:
        self._modulus: int = 2**bits
        self._expected: int | None = None
        self._held: Counted | None = None
        self.silence_s = 0.0
        """How long nothing has arrived since the last frame that was believed, by the clock."""

    def add(self, counted: Counted) -> list[tuple[FoundFrame, Gap]]:
        """The frames that are now believed, each with the gap before it."""
        believed = []
        held, self._held = self._held, None
        if held and self._ahead(held) < self._ahead(counted) <= self._ahead(held) + held.step + _NEAR_S * held.per_s:
            believed.append(self._believe(held))
        if self._ahead(counted):
            self._held = counted
        else:
            believed.append(self._believe(counted))
        return believed

    def finish(self) -> list[tuple[FoundFrame, Gap]]:
        """No frame will follow the one that is held. It is believed if it is only a short way ahead."""
        held, self._held = self._held, None
        near = held and self._ahead(held) < min(_NEAR_S * held.per_s, self._modulus / 2)
        return [self._believe(held)] if held and near else []

    def _ahead(self, counted: Counted) -> int:
        return 0 if self._expected is None else (counted.value - self._expected) % self._modulus

    def _believe(self, counted: Counted) -> tuple[FoundFrame, Gap]:
        gap = self._gap(counted) if self._ahead(counted) else Gap()
        self._expected, self.silence_s = counted.value + counted.step, 0.0
        return counted.frame, gap

    def _gap(self, counted: Counted) -> Gap:
        """The counter gives the gap's exact length, and the silence says how often it wrapped meanwhile."""
        lost_s, turn_s = self._ahead(counted) / counted.per_s, self._modulus / counted.per_s
        gap_s = lost_s + turn_s * max(round((self.silence_s - lost_s) / turn_s), 0)
        if lost_s <= _SHORT_LOSS_S or abs(gap_s - self.silence_s) <= _NEAR_S + 0.05 * gap_s:
            return Gap(gap_s)
        if counted.value < _NEAR_S * counted.per_s or lost_s > turn_s / 2:  # it has begun again, or gone back
            return Gap(max(self.silence_s, RESTART_GAP_MS / 1000), restarted=True)
        return Gap(gap_s)
