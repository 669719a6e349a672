"""Offset removal, biquads and the moving mean, on CMSIS-DSP's Q31 kernels."""

from collections.abc import Sequence

import cmsisdsp
import numpy as np

from sphygmo_edge.channels import LEAD_OFF, MAX_COUNT, Samples, extremes
from sphygmo_edge.dsp.design import Biquad

Q31_MAX = 2**31 - 1
POST_SHIFT = 1
COUNT_SHIFT = 4
"""One sensor count is 2**4 in Q31. Two 24-bit counts then differ by under 1/8, which leaves three bits to spare."""


def within(block: Samples, limit: int) -> bool:
    """Whether no sample lies beyond plus or minus `limit`. It costs less to ask this than to clip."""
    low, high = extremes(block) if block.size else (0, 0)
    return -limit <= low and high <= limit


def hold_through_gaps(counts: Samples, held_counts: int) -> Samples:
    """Saturate at 24 bits, and put the last valid count in place of each lost one. `held_counts` came before them."""
    newest = np.maximum.accumulate(np.where(counts > LEAD_OFF, np.arange(len(counts)), -1))
    limited = cmsisdsp.arm_clip_q31(counts, -MAX_COUNT, MAX_COUNT)
    return np.where(newest >= 0, limited[newest], held_counts).astype(np.int32)


class OffsetRemoverQ31:
    """Turns counts into Q31, after subtracting the first valid count. A gap holds the last valid value.

    Counts beyond 24 bits saturate, so the output stays within plus or minus 1/8.
    """

    def __init__(self, inverted: bool = False) -> None:
        self._scale = np.int32((-1 if inverted else 1) << COUNT_SHIFT)
        self.offset_counts: int | None = None
        self._held_counts = 0

    def process(self, counts: Samples) -> Samples:
        if self.offset_counts is None:
            if not len(valid := counts[counts > LEAD_OFF]):
                return np.zeros(len(counts), np.int32)
            self.offset_counts = self._held_counts = min(max(valid.item(0), -MAX_COUNT), MAX_COUNT)
        if not within(counts, MAX_COUNT):
            counts = hold_through_gaps(counts, self._held_counts)
        if len(counts):
            self._held_counts = counts.item(-1)
        return (counts - self.offset_counts) * self._scale


def coefficients_q30(sections: Sequence[Biquad]) -> Samples:
    """In CMSIS-DSP's order and signs. It takes them as Q31, and `POST_SHIFT` makes up for the halving."""
    coefficients = np.array([(s.b0, s.b1, s.b2, -s.a1, -s.a2) for s in sections]).ravel()
    return np.asarray(np.rint(coefficients * 2**30), np.int32)


class BiquadsQ31:
    """Second-order sections in series, on `arm_biquad_cas_df1_32x64_q31`, with Q30 coefficients and 64-bit state.

    That kernel wraps on overflow. So the input is saturated at `limit_q31`, the largest value for which no
    input sequence can overflow any stage (full scale over the sum of the absolute impulse response).
    """

    def __init__(self, sections: Sequence[Biquad]) -> None:
        impulse = np.zeros(8192, np.int32)
        impulse[0] = 2**28
        worst_gain = max(
            np.abs(cmsisdsp.arm_biquad_cas_df1_32x64_q31(self._start(sections[: stage + 1]), impulse)).sum()
            for stage in range(len(sections))
        )
        self.limit_q31 = min(Q31_MAX, Q31_MAX * 2**28 // int(worst_gain)) * 63 // 64
        self._kernel = self._start(sections)

    @staticmethod
    def _start(sections: Sequence[Biquad]) -> object:
        kernel = cmsisdsp.arm_biquad_cas_df1_32x64_ins_q31()
        state = np.zeros(4 * len(sections), np.int64)
        cmsisdsp.arm_biquad_cas_df1_32x64_init_q31(kernel, len(sections), coefficients_q30(sections), state, POST_SHIFT)
        return kernel

    def process(self, block_q31: Samples) -> Samples:
        if not within(block_q31, self.limit_q31):
            block_q31 = cmsisdsp.arm_clip_q31(block_q31, -self.limit_q31, self.limit_q31)
        filtered: Samples = cmsisdsp.arm_biquad_cas_df1_32x64_q31(self._kernel, block_q31)
        return filtered


class MovingMeanQ31:
    """The mean of the last `length` samples on `arm_fir_q31`.

    The taps are rounded down and sum to less than one, so it cannot overflow.
    """

    _MAX_BLOCK = 2048
    """The kernel's buffer has room for this many samples, so a longer block is cut up."""

    def __init__(self, length: int) -> None:
        self._kernel = cmsisdsp.arm_fir_instance_q31()
        taps_q31 = np.full(length, Q31_MAX // length, np.int32)
        state = np.zeros(length + self._MAX_BLOCK - 1, np.int32)
        cmsisdsp.arm_fir_init_q31(self._kernel, length, taps_q31, state)

    def process(self, block_q31: Samples) -> Samples:
        if len(block_q31) > self._MAX_BLOCK:
            starts = range(0, len(block_q31), self._MAX_BLOCK)
            return np.concatenate([self.process(block_q31[i : i + self._MAX_BLOCK]) for i in starts])
        mean: Samples = cmsisdsp.arm_fir_q31(self._kernel, block_q31)
        return mean
