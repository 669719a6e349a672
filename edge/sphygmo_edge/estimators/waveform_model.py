"""What the models that give a pressure wave share: reading each beat's pressures from that wave."""

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Samples
from sphygmo_edge.estimators.estimator import Observation, PressureObserver
from sphygmo_edge.signals.fiducial_points import WaveformReader


class WaveformEstimator(PressureObserver):
    """Observes each beat's systolic peak, foot and mean."""

    def __init__(self, mean_samples: int) -> None:
        self._reader = WaveformReader(mean_samples)

    def _read_beats(self, pressure_q31: Samples) -> list[Observation]:
        self.waveform_q31, beats = self._reader.process(pressure_q31)
        return [
            Observation(
                beat.systolic_peak.sample / RATE_HZ,
                np.array([beat.systolic_peak.pressure_mmhg, beat.foot.pressure_mmhg, beat.map_mmhg]),
            )
            for beat in beats
        ]
