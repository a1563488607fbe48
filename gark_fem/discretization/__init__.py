"""A problem with its meshes, degrees, method and time grid, and the forward run on them."""

from gark_fem.discretization.changes import Change
from gark_fem.discretization.control import with_controlled_steps
from gark_fem.discretization.discretization import Discretization
from gark_fem.discretization.model import Model
from gark_fem.discretization.run import ForwardRun, PartialRun, RunRecord

__all__ = [
    "Change",
    "Discretization",
    "ForwardRun",
    "Model",
    "PartialRun",
    "RunRecord",
    "with_controlled_steps",
]
