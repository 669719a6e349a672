import numpy as np
import pytest

from sphygmo_edge.estimators.inputs.windows import SEGMENT_PAST_UPSTROKE
from sphygmo_edge.inference.presets import DERIVATIVES, PLOT
from sphygmo_train.models.deep.pace import at_other_paces

COUNT, SAMPLES, PLOT_SIZE = 50, 256, 88


def ramps(rng):
    """Each value is its own place in time, so a stretched one tells where it was taken from."""
    segments = np.broadcast_to(np.arange(SAMPLES, dtype=np.float32)[:, None], (COUNT, SAMPLES, 3))
    places = np.arange(PLOT_SIZE, dtype=np.float32)
    plots = np.broadcast_to((places[:, None] + 1000 * places)[..., None], (COUNT, PLOT_SIZE, PLOT_SIZE, 1))
    return {DERIVATIVES: segments, PLOT: plots}, np.zeros((COUNT, 1, 3), np.float32)


def test_a_segment_and_its_plot_get_one_pace_around_the_newest_upstroke():
    inputs, _ = at_other_paces(ramps, 0.2, SAMPLES)(np.random.default_rng(0))
    segments, plots = inputs[DERIVATIVES][..., 0], inputs[PLOT][..., 0]
    assert segments.dtype == plots.dtype == np.float32
    upstroke = SAMPLES - 1 - SEGMENT_PAST_UPSTROKE
    assert segments[:, upstroke] == pytest.approx(upstroke)
    paces = (segments[:, 200] - segments[:, 100]) / 100
    assert 0.15 < np.abs(np.log(paces)).max() <= 0.2
    assert (plots[:, 70, 0] - plots[:, 30, 0]) / 40 == pytest.approx(paces, abs=1 / 40)
    assert np.array_equal(plots % 1000, (plots // 1000).swapaxes(1, 2))
