"""Forward, tangent and adjoint sweeps on PETSc vectors, behind the `System` protocol.

The other packages import what they need from here, and so do not depend on the folders inside.
"""

import firedrake  # noqa: F401  It complains if anything else starts PETSc before it.

from gark_fem.stepping.adjoint import AdjointStep, AdjointSweep, sensitivity
from gark_fem.stepping.forward.answers import Answer
from gark_fem.stepping.forward.constraints import Constraints
from gark_fem.stepping.forward.control import Controller
from gark_fem.stepping.forward.curves import Curve, Moment
from gark_fem.stepping.forward.faintness import absolute_gradient, has_faint_goal
from gark_fem.stepping.forward.locating import own_run
from gark_fem.stepping.forward.lost_modes import LostModes
from gark_fem.stepping.forward.modes import modes_of
from gark_fem.stepping.forward.readings import Readings
from gark_fem.stepping.forward.stages import take_step
from gark_fem.stepping.forward.start import initial_state
from gark_fem.stepping.forward.stiffness import Stiffness, StiffnessWatch
from gark_fem.stepping.forward.storage import Allowance, Store
from gark_fem.stepping.forward.structure import classified, is_invertible
from gark_fem.stepping.forward.suitability import check_method, obstacle_to_method
from gark_fem.stepping.forward.trajectory import AlteredSlabs, Reached, Slabs, Trajectory
from gark_fem.stepping.forward.transients import Transient, lasting_integral, missed_integral
from gark_fem.stepping.forward.windows import Descending
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.linear_goal import LinearGoal, Reading
from gark_fem.stepping.motion import motion_of
from gark_fem.stepping.null_space import NullSpace
from gark_fem.stepping.parts import (
    Data,
    Functional,
    Objective,
    Parameters,
    Part,
    Reset,
    Term,
    Values,
    accumulate,
    may_switch,
    pairing,
)
from gark_fem.stepping.plans.integrator import Integrator, bind
from gark_fem.stepping.plans.linearization import Linearization, Points, mean_gradient
from gark_fem.stepping.plans.plan import Plan
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.probes import largest, probe, scrambled
from gark_fem.stepping.solving.linear import Use
from gark_fem.stepping.solving.newton import DESCENT
from gark_fem.stepping.solving.operators import Operator
from gark_fem.stepping.solving.options import without_stopping_rules
from gark_fem.stepping.solving.rehearsal import rehearse_solver
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.system import (
    Iterations,
    SolverParameters,
    Stage,
    Structure,
    Switch,
    System,
    Transfer,
)
from gark_fem.stepping.tangent import response
from gark_fem.stepping.traits import Traits
from gark_fem.stepping.vectors import (
    Array,
    Indices,
    Mat,
    Pattern,
    Vec,
    add,
    combine,
    entries_of,
    irregular,
    is_finite,
    is_symmetric,
    multiply,
    multiply_transpose,
    note_symmetry,
    with_rows,
    without_zeros,
    zero_diagonal,
)

__all__ = [
    "DESCENT",
    "AdjointStep",
    "AdjointSweep",
    "Allowance",
    "AlteredSlabs",
    "Answer",
    "Array",
    "Constraints",
    "Controller",
    "Curve",
    "Data",
    "Descending",
    "Functional",
    "Indices",
    "Integrator",
    "Iterations",
    "LinearGoal",
    "Linearization",
    "LostModes",
    "Mat",
    "Moment",
    "NullSpace",
    "Objective",
    "Operator",
    "Parameters",
    "Part",
    "Pattern",
    "Plan",
    "Points",
    "Reached",
    "Reading",
    "Readings",
    "Reset",
    "Slabs",
    "SolverParameters",
    "Solvers",
    "Stage",
    "Step",
    "Stiffness",
    "StiffnessWatch",
    "Store",
    "Structure",
    "Switch",
    "System",
    "Term",
    "TimeGrid",
    "Traits",
    "Trajectory",
    "Transfer",
    "Transient",
    "Use",
    "Values",
    "Vec",
    "absolute_gradient",
    "accumulate",
    "add",
    "bind",
    "check_method",
    "classified",
    "combine",
    "entries_of",
    "has_faint_goal",
    "initial_state",
    "irregular",
    "is_finite",
    "is_invertible",
    "is_symmetric",
    "largest",
    "lasting_integral",
    "may_switch",
    "mean_gradient",
    "missed_integral",
    "modes_of",
    "motion_of",
    "multiply",
    "multiply_transpose",
    "note_symmetry",
    "obstacle_to_method",
    "own_run",
    "pairing",
    "probe",
    "rehearse_solver",
    "response",
    "scrambled",
    "sensitivity",
    "take_step",
    "with_rows",
    "without_stopping_rules",
    "without_zeros",
    "zero_diagonal",
]
