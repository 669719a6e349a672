"""Exercise moves the pressure in ways that no model here has learnt, so it widens the interval."""


class ExertionSinceCuff:
    """How much of the wearer's exertion the newest cuff reading does not account for, from 0 to 1.

    A reading taken after exercise accounts for that exercise, but less and less for the recovery that follows.
    """

    def __init__(self) -> None:
        self._last = self._at_cuff = 0.0
        self._exerted_since = False

    def note_cuff(self) -> None:
        self._at_cuff, self._exerted_since = self._last, False

    def process(self, exertion: float) -> float:
        if not (exertion or self._last or self._at_cuff):
            return 0.0
        self._exerted_since |= exertion > self._last
        self._last = exertion
        return max(self._at_cuff - exertion, exertion if self._exerted_since else 0.0)
