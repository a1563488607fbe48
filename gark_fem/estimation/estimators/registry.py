"""The estimators by name."""

from gark_fem.estimation.estimators.estimator import Estimator
from gark_fem.estimation.estimators.recovery import Recovery
from gark_fem.estimation.estimators.secant import Secant
from gark_fem.estimation.estimators.tangent import Tangent

ESTIMATORS: dict[str, type[Estimator]] = {
    "secant": Secant,
    "tangent": Tangent,
    "recovery": Recovery,
}
