"""The seven features of each beat, measured on the band-passed pulse.

This is the input kind "beat_features". New models should take "pulse_features", whose module says why.
"""

from typing import NamedTuple

from sphygmo_edge.estimators.inputs.pulses import HEIGHT_Q12, MS_PER_SAMPLE, PpgPulse, PulseCutter
from sphygmo_edge.signals.fiducial_points import dicrotic_points
from sphygmo_edge.signals.path import Second


class BeatFeatures(NamedTuple):
    arrival_ms: int
    """From the R peak to the pulse's steepest rise."""
    pulse_tenths_bpm: int
    reflection_permille: int
    """The dicrotic peak's height over the systolic peak's."""
    systolic_span_ms: int
    """From the foot to the notch."""
    up_ms: int
    """From the foot to the systolic peak."""
    systolic_area_ms: int
    """The area before the notch, of a pulse of height one."""
    diastolic_area_ms: int
    """The area after the notch."""


CENTRES = BeatFeatures(480, 1000, 400, 450, 250, 250, 120)
STEPS = BeatFeatures(3, 6, 5, 3, 2, 2, 2)
"""A network is given (feature - centre) / step, as an int8."""


class BeatMeasurer:
    """Gives the features of each pulse once the next pulse has begun."""

    def __init__(self) -> None:
        self._cutter = PulseCutter()

    def process(self, second: Second) -> list[tuple[int, BeatFeatures]]:
        """The sample number of each new pulse's steepest rise, with its features."""
        pulses = self._cutter.process(second)
        return [(pulse.start + pulse.upstroke, features) for pulse in pulses if (features := beat_features(pulse))]


def beat_features(pulse: PpgPulse) -> BeatFeatures | None:
    """`None` without an R peak. A pulse with no notch is split two fifths of the way down its fall."""
    if pulse.arrival_ms is None:
        return None
    shape_q12 = pulse.shape_q12
    peak = int(shape_q12.argmax())
    fallback = peak + (len(shape_q12) - peak) * 2 // 5
    notch, crest = dicrotic_points(shape_q12, peak) or (fallback, fallback)
    return BeatFeatures(
        arrival_ms=pulse.arrival_ms,
        pulse_tenths_bpm=600_000 // max(pulse.interval_ms, 1),
        reflection_permille=1000 * int(shape_q12[crest]) // HEIGHT_Q12,
        systolic_span_ms=notch * MS_PER_SAMPLE,
        up_ms=peak * MS_PER_SAMPLE,
        systolic_area_ms=int(shape_q12[:notch].sum()) * MS_PER_SAMPLE // HEIGHT_Q12,
        diastolic_area_ms=int(shape_q12[notch:].sum()) * MS_PER_SAMPLE // HEIGHT_Q12,
    )


def feature_codes(features: BeatFeatures, centres: BeatFeatures = CENTRES, steps: BeatFeatures = STEPS) -> list[int]:
    return [
        max(-127, min((value - centre + step // 2) // step, 127))
        for value, centre, step in zip(features, centres, steps, strict=True)
    ]
