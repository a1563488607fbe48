"""The PETSc options of each linear solver, and those that the user has given."""

from math import ceil

from petsctools import flatten_parameters

from gark_fem.stepping.solving.costs import Kind
from gark_fem.stepping.solving.fill import ORDERING
from gark_fem.stepping.solving.subdomains import Subdomain
from gark_fem.stepping.system import SolverParameters, System
from gark_fem.stepping.vectors import Mat

# An error estimate is a small difference of large numbers, so solves are taken near to rounding.
TOLERANCES = {"ksp_rtol": 1e-12, "snes_rtol": 1e-13, "snes_stol": 1e-11, "snes_max_it": 30}

STOPPING_RULES = ("rtol", "atol", "stol", "max_it", "convergence_test", "norm_type")
LINEAR_STOPPING_RULES = {f"ksp_{rule}" for rule in STOPPING_RULES}

MUMPS = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
# It would print a warning for an indefinite matrix, which simply goes to the next solver.
CHOLMOD = {"pc_factor_mat_solver_type": "cholmod", "mat_cholmod_print": 0}
# Stages are solved for their increments, so this tolerance is relative to one step.
KRYLOV = {"ksp_rtol": 1e-10, "ksp_max_it": 2000}
# The user's solver need not be linear. If it is nearly exact, GMRES would lose its orthogonality.
AROUND_TUNED = KRYLOV | {"ksp_type": "gcr", "pc_type": "python"}
# A solve with the mass may be for a whole state.
PROJECTION = {"ksp_rtol": 1e-13}
# The best combination of the last ten solutions, as a first guess, halves the iterations.
RECYCLING = {"ksp_guess_type": "pod"}
# On the left, a preconditioner that is nearly singular makes a wrong solution look converged.
GMRES = {"ksp_type": "gmres", "ksp_pc_side": "right"}
# The threshold makes GAMG coarsen along the strong couplings of thin cells and good conductors.
# On coarser levels it could stall the coarsening of a thin plate, whose matrices then fill in.
GAMG = {"pc_type": "gamg", "pc_gamg_threshold": 0.01, "pc_gamg_threshold_scale": 0.0}
SUBDOMAIN = 4000  # A subdomain of Schwarz's method has so many rows, besides its overlap.


def users_options(system: System) -> dict[str, object]:
    user = flatten_parameters(system.solver_parameters)
    user.pop("mat_type", None)  # Firedrake's own option; our matrices are always AIJ
    return dict(user)


def named_solver(system: System) -> SolverParameters | None:
    """Return the options of the linear solver that the user has named, if there is one.

    A user who names a Krylov method or a preconditioner gets PETSc's default for the other one,
    because half of our direct solver would return an inexact answer without complaint.
    """
    user = users_options(system)
    if user.get("ksp_type", "preonly") != "preonly" or "pc_type" in user:
        return user
    if "ksp_type" in user or any(key.startswith("pc_factor") for key in user):
        kind: Kind = "pivoting" if needs_pivoting(system) else "native"
        return {**factorisation(kind, system.metric, system.dimension, symmetric=False), **user}
    return None


def is_users_solver(system: System) -> bool:
    """Return whether the user's options choose the linear solver, or say when it stops."""
    has_rules = not LINEAR_STOPPING_RULES.isdisjoint(users_options(system))
    return has_rules or named_solver(system) is not None


def without_stopping_rules(given: SolverParameters) -> SolverParameters:
    """Return the user's options without those that say when a solver stops."""
    rules = {f"{solver}_{rule}" for solver in ("ksp", "snes") for rule in STOPPING_RULES}
    return {key: value for key, value in given.items() if key not in rules}


def needs_pivoting(system: System) -> bool:
    """Return whether the matrices of the stages may have zeros on their diagonal.

    The components of a steady displacement count as one field.
    """
    is_single = len(system.fields) == 1 or (system.structure.steady and system.rigid_motions)
    return system.dimension == 0 or (system.is_constrained and not is_single)


def factorisation(kind: Kind, matrix: Mat, dimension: int, symmetric: bool) -> SolverParameters:
    """Return the options of a direct solver. In parallel, MUMPS stands in for the others.

    Only Cholesky's method takes the ordering that was measured. MUMPS is far slower with one that
    PETSc hands it, and PETSc's own LU crashes on one that tears rows of the same sparsity apart.
    """
    pivots, is_parallel = kind == "pivoting", matrix.comm.size > 1
    options = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric and not pivots else "lu"}
    if is_parallel or kind == "mumps" or (pivots and dimension > 1):
        return options | MUMPS
    if pivots:
        return options | {"pc_factor_mat_solver_type": "klu"}
    is_ordered = symmetric and matrix.query(ORDERING) is not None
    options["pc_factor_mat_ordering_type"] = ORDERING if is_ordered else "amd"
    if kind == "cholmod":  # It would try its own orderings too.
        return options | CHOLMOD | {"mat_cholmod_nmethods": 1}
    # The default for a zero pivot is absolute, and too large for tiny cells.
    return options | {"pc_factor_zeropivot": 1e-300}


def iteration(
    kind: Kind, matrix: Mat, stages: int, symmetric: bool, coarse: SolverParameters | None
) -> SolverParameters:
    """Return the options of a Krylov method, given the solver of its `coarse` level if it has one.

    Multigrid fails on coupled stages, so it takes them one by one. Where it fails on a matrix that
    is not symmetric, advection is the usual cause, and Schwarz's method does without it.
    """
    method = {"ksp_type": "cg"} if symmetric else {**GMRES, "ksp_gmres_restart": 100}
    if kind == "saddle":  # It gets its preconditioner in Python, and works in units of its own.
        return KRYLOV | GMRES | {"ksp_gmres_restart": 100, "pc_type": "none"}
    if kind == "jacobi":
        return KRYLOV | method | {"pc_type": "jacobi"}
    if kind == "schwarz" and not symmetric:
        return KRYLOV | method | _schwarz(matrix, symmetric)
    algebraic = GAMG | prefixed("mg_levels_", _gauss_seidel(matrix))
    if stages > 1:
        blocks = {"pc_type": "fieldsplit", "pc_fieldsplit_block_size": stages}
        for k in range(stages):
            blocks |= prefixed(f"fieldsplit_{k}_", algebraic)
        return KRYLOV | method | blocks
    smoother = _gauss_seidel(matrix)
    if kind == "schwarz":
        smoother = {"ksp_type": "chebyshev", "ksp_max_it": 1, **_schwarz(matrix, symmetric)}
    if coarse is None:
        return KRYLOV | method | algebraic | prefixed("mg_fine_", smoother)
    # Algebraic multigrid is slow to set up and to converge on elements of a higher degree.
    levels = {"pc_type": "mg", "pc_mg_levels": 2, **prefixed("mg_levels_", smoother)}
    return KRYLOV | method | levels | prefixed("mg_coarse_", coarse or algebraic)


def prefixed(prefix: str, options: SolverParameters) -> dict[str, object]:
    return {prefix + key: value for key, value in options.items()}


def _gauss_seidel(matrix: Mat) -> dict[str, object]:
    """Return a symmetric sweep. Each rank sweeps alone, which needs Chebyshev's damping."""
    method = "richardson" if matrix.comm.size == 1 else "chebyshev"
    return {"ksp_type": method, "ksp_max_it": 1, "pc_type": "sor"}


def _schwarz(matrix: Mat, symmetric: bool) -> dict[str, object]:
    """Return exact solves on subdomains that overlap by one layer of cells."""
    ranks = matrix.comm.size
    count = ranks * ceil(matrix.getSize()[0] / SUBDOMAIN / ranks)
    name = f"{Subdomain.__module__}.{Subdomain.__name__}"
    blocks = {"pc_type": "asm", "pc_asm_blocks": count}
    blocks |= prefixed("sub_", {"pc_type": "python", "pc_python_type": name, "ranks": ranks})
    if symmetric:
        exact = prefixed("sub_exact_", {"pc_type": "cholesky", **CHOLMOD})
        return blocks | exact | {"pc_asm_type": "basic"}
    return blocks | prefixed(
        "sub_exact_", {"pc_type": "lu", "pc_factor_mat_solver_type": "umfpack"}
    )
