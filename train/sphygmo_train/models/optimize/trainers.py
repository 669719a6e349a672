"""The ten trainers by the names that recipes use, in the order of the paper's tables."""

from sphygmo_train.models.optimize import conjugate, descent, marquardt, quasi_newton
from sphygmo_train.models.optimize.problem import Trainer

TRAINERS: dict[str, Trainer] = {
    "sd-vlr": descent.variable_rate,
    "sd-vlrm": descent.variable_rate_with_momentum,
    "resilient": descent.resilient,
    "bfgs": quasi_newton.bfgs,
    "one-step-secant": quasi_newton.one_step_secant,
    "levenberg-marquardt": marquardt.levenberg_marquardt,
    "fletcher-reeves": conjugate.fletcher_reeves,
    "polak-ribiere": conjugate.polak_ribiere,
    "powell-beale": conjugate.powell_beale,
    "scaled-conjugate": conjugate.scaled_conjugate,
}
