"""A problem with its meshes, degrees, method and time grid, and the forward run on them."""

from gark_fem.discretization.changes import Change
from gark_fem.discretization.control import with_controlled_steps
from gark_fem.discretization.discretization import Discretization
from gark_fem.discretization.model import Model
from gark_fem.discretization.readout import Course, GoalCurve, Readout
from gark_fem.discretization.run import ForwardRun, PartialRun, RunRecord

__all__ = [
    "Change",
    "Course",
    "Discretization",
    "ForwardRun",
    "GoalCurve",
    "Model",
    "PartialRun",
    "Readout",
    "RunRecord",
    "with_controlled_steps",
]
