"""The description of the arguments that the jobs share, which `help()` shows for each of them."""

from collections.abc import Callable
from inspect import getdoc, signature
from typing import TypeVar

Job = TypeVar("Job", bound=Callable[..., object])

PROBLEM = """\
problem : str, path, module, function, Problem, SteadyProblem or OdeProblem
    A problem file, the name of a built-in problem, a module with ``make_mesh`` and
    ``make_problem``, a ``make_problem`` function, or a finished problem.
"""
CYCLES = """\
tol : float, optional
    The absolute error that is allowed. With ``rtol`` too, the looser of the two counts.
rtol : float, optional
    The error that is allowed as a fraction of the goal.
strategy : {"tolerance", "percentile", "uniform"} or function, default "tolerance"
    "tolerance" takes the cheapest refinement that is predicted to meet the tolerance.
    "percentile" halves the worst tenth of the cells and the worst fifth of the steps, and
    "uniform" halves all. A function takes the last cycle's ``Estimate``, and returns how often
    to halve each of this rank's cells and each step. Each of the two answers is an array of
    whole numbers or booleans, or one number for all. With several slabs, the first may be a
    list with an answer for each slab.
slabs : int or "auto", default 1
    The number of spans of time that each get a mesh of their own.
max_cycles : int, default 20
    Stop after so many cycles.
max_dofs : float, optional
    Stop rather than exceed so many unknowns. The first cycle always runs.
max_seconds : float, optional
    Stop after this wall time, with the last cycle that has ended, or else with the forward goal.
resume : bool, default False
    Go on from the cycles that are saved in ``out``.
"""
ESTIMATOR = """\
estimator : {"secant", "tangent", "recovery"}, default "secant"
    Where the better values come from. The parts of "secant" add up exactly, "tangent" is
    linearised at the computed run, and "recovery" is cheap but needs a resolved solution.
"""
ESTIMATION = """\
enrich : {"h", "p"}, optional
    Whether the better values have halved cells or one degree more. The default is "h",
    and "p" for "recovery". On a large mesh, and where the degree may rise, it is "p" if that sees
    all of the error.
calibrate : bool, optional
    Whether to measure the rates of convergence on a third level, and to sample the data
    densely. By default that is done where it is cheap, and before ``adapt`` stops.
"""
SAVING = """\
out : str or path, optional
    A folder in which to save the run and its report. ``load`` opens it.
overwrite : bool, default False
    Whether to replace a run that the folder already holds.
"""
OPTIONS = """\
**options
    Any of the following.

Other Parameters
----------------
settings : dict, optional
    Keyword arguments for ``make_mesh`` and ``make_problem``.
mesh : mesh, str or path, optional
    A mesh or a Gmsh file to use in place of ``make_mesh``.
snap : function, optional
    ``snap(points, label)`` returns points near a part of the boundary, moved onto the true shape.
    It takes the place of the problem file's. See `circle`, `sphere` and `cylinder`.
dt : float, optional
    The longest step of the first grid, in place of the problem's.
times : sequence of float, optional
    All step boundaries, in place of ``dt``.
local_tol : float, optional
    Choose the first steps by local error control with this tolerance, up to ``dt``.
method : str, Method or Tableau, optional
    The time integrator, such as "ark4" or "mr-imex2:ratio=8". The default is "imex-gark2",
    unless an ``OdeProblem`` names its own. The command ``gark-fem list`` shows all names.
solver_parameters : dict, optional
    PETSc options for the implicit stages, which are added to the problem's.
limits : Limits, optional
    The largest run to accept.
like : Solution, optional
    An earlier result. Its meshes are used, and its steps unless ``dt`` or ``times`` is given.
    So are a degree and a method that ``converge`` chose for it, unless ``method`` is given.
"""


def with_shared_arguments(job: Job) -> Job:
    """Complete the "Parameters" section of a job's docstring from the job's signature."""
    heading, names = "Parameters\n----------\n", signature(job).parameters
    summary, _, rest = (getdoc(job) or "").partition("\nReturns\n")
    summary, _, specific = summary.partition(f"\n{heading}")
    shared = (
        CYCLES * ("strategy" in names)
        + ESTIMATOR * ("estimator" in names)
        + ESTIMATION * ("enrich" in names)
        + SAVING * ("out" in names)
        + OPTIONS
    )
    job.__doc__ = f"{summary}\n{heading}{PROBLEM}{specific}{shared}\nReturns\n{rest}"
    return job
