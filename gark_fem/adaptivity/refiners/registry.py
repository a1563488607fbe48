"""The refiners by the names that `adapt` takes as its strategy."""

from gark_fem.adaptivity.refiners import percentile, tolerance, uniform
from gark_fem.adaptivity.state import Refiner

REFINERS: dict[str, Refiner] = {
    "tolerance": tolerance.refine,
    "percentile": percentile.refine,
    "uniform": uniform.refine,
}
