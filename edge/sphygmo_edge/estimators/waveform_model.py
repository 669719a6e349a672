"""What the models that give a pressure wave share: each beat of that wave is an observation."""

from collections.abc import Iterable

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.estimators.estimator import Observation
from sphygmo_edge.signals.fiducial_points import PressureBeat


def observe_beats(beats: Iterable[PressureBeat]) -> list[Observation]:
    """Each beat's systolic peak, foot and mean."""
    return [
        Observation(
            beat.systolic_peak.sample / RATE_HZ,
            np.array([beat.systolic_peak.pressure_mmhg, beat.foot.pressure_mmhg, beat.map_mmhg]),
        )
        for beat in beats
    ]
