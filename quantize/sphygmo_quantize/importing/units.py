"""Whether a model's answers can be in mmHg. Calibration hides a wrong unit: the reading then just never moves."""

import numpy as np

from sphygmo_edge.cuff_reading import is_plausible
from sphygmo_edge.errors import Refusal
from sphygmo_edge.inference.declaration import Output
from sphygmo_edge.inference.network import Floats

_REMEDY = "If it was trained on scaled pressures, give scale and offset under [output] in its spec"
_MAX_TYPICAL_CHANGE_MMHG, _MIN_SPREAD_MMHG = 40, 1.5
_MIN_CORRELATION, _MAX_SLOPE = 0.4, 4


def check_units(output: Output, answers_mmhg: Floats, true_changes_mmhg: Floats | None) -> str:
    """Refuse answers that cannot be in mmHg. Gives a warning if their unit cannot be told, and otherwise ""."""
    if not np.isfinite(answers_mmhg).all():
        raise Refusal("some of the model's answers are not numbers")
    if output.kind == "change":
        return _check_changes(answers_mmhg[:, :2], true_changes_mmhg)
    if output.kind == "wave":
        # A short piece of a wave has no whole pulse, so only its level is judged.
        if not 30 <= (level_mmhg := np.median(answers_mmhg)) <= 250:
            raise Refusal(f"the model's wave lies around {level_mmhg:.3g}, which is no pressure in mmHg. {_REMEDY}")
        return ""
    sbp_mmhg, dbp_mmhg = np.median(answers_mmhg[:, :2], axis=0).tolist()
    if is_plausible(sbp_mmhg, dbp_mmhg):
        return ""
    swapped = "SBP and DBP seem to be swapped: put values under [output] in the network's order"
    raise Refusal(
        f"the model's typical answer is {sbp_mmhg:.3g} / {dbp_mmhg:.3g}, which is no pressure in mmHg. "
        + (swapped if is_plausible(dbp_mmhg, sbp_mmhg) else _REMEDY)
    )


def _check_changes(changes_mmhg: Floats, true_mmhg: Floats | None) -> str:
    """A change has no level to go by. But where it follows the true one, it must be about as large."""
    if (typical_mmhg := np.median(np.abs(changes_mmhg[:, 0]))) > _MAX_TYPICAL_CHANGE_MMHG:
        raise Refusal(
            f"the model's typical change in SBP is {typical_mmhg:.0f} mmHg, which is too large for one. "
            'If it gives the pressure itself, its spec needs kind = "pressure"'
        )
    ours, spread_mmhg = changes_mmhg[:, 0], changes_mmhg[:, 0].std()
    if true_mmhg is not None and spread_mmhg and true_mmhg[:, 0].std():
        correlation = np.corrcoef(ours, true_mmhg[:, 0])[0, 1]
        slope = correlation * true_mmhg[:, 0].std() / spread_mmhg
        if correlation > _MIN_CORRELATION and not 1 / _MAX_SLOPE < slope < _MAX_SLOPE:
            raise Refusal(f"the true changes in SBP are {slope:.2g} times the model's, so it gives no mmHg. {_REMEDY}")
    if spread_mmhg < _MIN_SPREAD_MMHG:
        return f"its changes in SBP have an SD of only {spread_mmhg:.2g} mmHg. {_REMEDY}"
    return ""
