import numpy as np
import pytest

from sphygmo_edge import Calibration, Reading, Status
from sphygmo_train.data.records import ArterialLine
from sphygmo_train.data.reference import ideal_calibrations, reference_windows
from sphygmo_train.scoring.scores import score_windows
from sphygmo_train.scoring.windows import align_windows

PULSE = np.tile(np.interp(np.arange(125), [0, 15, 125], [0, 1, 0]), 100)


@pytest.mark.parametrize(
    "artefact",
    [np.full(1250, 300.0), np.zeros(1250), np.full(1250, np.nan), 90 + 16 * PULSE[:1250]],
    ids=["flush", "open to air", "invalid", "damped"],
)
def test_artefacts_are_left_out_and_put_off_the_calibration(artefact):
    pressure_mmhg = 70 + 50 * PULSE
    pressure_mmhg[2500:3750] = artefact
    windows_mmhg = reference_windows(ArterialLine(125, pressure_mmhg))
    assert np.isnan(windows_mmhg[2]).all()
    assert np.delete(windows_mmhg, 2, axis=0) == pytest.approx(np.tile([120, 70], (9, 1)))
    assert ideal_calibrations(windows_mmhg, 0.5) == [Calibration(60, 120, 70), Calibration(90, 120, 70)]


def test_an_unanswered_window_scores_as_the_calibration_held():
    truth_mmhg = np.array([[120.0, 80], [130, 84], [140, 88], [np.nan, np.nan]])
    readings = [Reading(t_s=t_s, sbp_mmhg=130, dbp_mmhg=84, status=Status.OK) for t_s in (5, 15, 35)]
    score = score_windows(align_windows(truth_mmhg, [Calibration(10, 120, 80)], readings))
    assert (score.windows, score.coverage) == (2, 0.5)
    assert (score.model.mae_mmhg, score.held.mae_mmhg) == ([10, 4], [15, 6])
    assert score.skill == [0.333, 0.333]
