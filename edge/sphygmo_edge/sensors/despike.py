"""On a line without a checksum, a damaged byte is a wild sample, which would ring in the filters for seconds."""

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, MISSING, Samples, extremes

_REMEMBERED, _ENOUGH = 256, 64
_LONGEST_SPIKE = 3


class Despiker:
    """For a PPG. A sample far outside the recent range is `MISSING`, unless the signal stays there."""

    def __init__(self) -> None:
        self._recent: Samples = np.zeros(0, np.int32)
        self._wild_in_a_row = 0

    def process(self, counts: Samples) -> Samples:
        if len(self._recent) >= _ENOUGH and len(counts):
            low, high = extremes(self._recent)
            reach = high - low + 16
            wild = (counts > LEAD_OFF) & ((counts < low - reach) | (counts > high + reach))
            counts = counts.copy()
            for i, is_wild in enumerate(wild.tolist()):
                self._wild_in_a_row = self._wild_in_a_row + 1 if is_wild else 0
                if 0 < self._wild_in_a_row <= _LONGEST_SPIKE:
                    counts[i] = MISSING
        self._recent = np.concatenate((self._recent, counts[counts > LEAD_OFF]))[-_REMEMBERED:]
        return counts
