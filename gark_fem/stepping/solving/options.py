"""The PETSc options of each solve: our defaults, with the user's on top."""

from __future__ import annotations

from typing import Any

from petsctools import flatten_parameters

from gark_fem.stepping.system import System

# An error estimate is a small difference of large numbers, so solves are taken near to rounding.
TOLERANCES = {"ksp_rtol": 1e-12, "snes_rtol": 1e-13, "snes_stol": 1e-11, "snes_max_it": 30}

LARGEST_DIRECT = {2: 1_000_000, 3: 15_000}
"""Rows, by the mesh's dimension, past which a factorisation costs more than it saves."""
LARGEST_IN_CACHE = 30_000  # rows; past this, Cholesky's smaller factor beats LU's faster loops


def stage_options(system: System, stages: int, symmetric: bool = False) -> dict[str, Any]:
    """Options for the equations of implicit stages.

    A user who names a Krylov method or a preconditioner gets PETSc's default for the other one,
    because half of our direct solver would return an inexact answer without complaint.
    """
    user = flatten_parameters(system.solver_parameters)
    user.pop("mat_type", None)  # Firedrake's own option; our matrices are always AIJ
    if user.get("ksp_type", "preonly") != "preonly" or "pc_type" in user:
        return {**TOLERANCES, **user}
    wants_direct = "ksp_type" in user or any(key.startswith("pc_factor") for key in user)
    if wants_direct or system.algebraic is not None or not _is_large(system, stages):
        pivoting = system.algebraic is not None or system.dimension == 0
        return {**TOLERANCES, **_direct(system, pivoting, symmetric and not wants_direct), **user}
    return {**TOLERANCES, **_multigrid(stages, symmetric), **user}


def mass_options(system: System, symmetric: bool = False) -> dict[str, Any]:
    """A mass matrix is well conditioned at any size, so its diagonal is preconditioner enough."""
    if _is_large(system, 1):
        method = "cg" if symmetric else "gmres"
        return {"ksp_type": method, "pc_type": "jacobi", "ksp_rtol": 1e-13}
    return _direct(system, system.dimension == 0, symmetric)


def _is_large(system: System, stages: int) -> bool:
    return system.size * stages > LARGEST_DIRECT.get(system.dimension, float("inf"))


def _direct(system: System, pivoting: bool, symmetric: bool) -> dict[str, Any]:
    """PETSc's own factorisations substitute fastest, but are serial and do not pivot."""
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    if system.comm.size > 1 or (pivoting and system.dimension > 1):
        return {**options, "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
    if pivoting:
        return {**options, "pc_factor_mat_solver_type": "klu"}
    return {
        **options,
        "pc_type": "cholesky" if symmetric and system.size > LARGEST_IN_CACHE else "lu",
        "pc_factor_mat_ordering_type": "amd",
        "pc_factor_zeropivot": 1e-300,  # the default is absolute, and too large for tiny cells
    }


def _multigrid(stages: int, symmetric: bool) -> dict[str, Any]:
    """Stages are solved for their increments, so this tolerance is relative to one step.

    Multigrid fails on coupled stages as a whole, so they take it one after another.
    """
    krylov = {"ksp_type": "cg" if symmetric else "gmres", "ksp_rtol": 1e-10, "ksp_max_it": 2000}
    if stages == 1:
        return {**krylov, "pc_type": "gamg"}
    blocks = {f"fieldsplit_{k}_pc_type": "gamg" for k in range(stages)}
    return {**krylov, "pc_type": "fieldsplit", "pc_fieldsplit_block_size": stages, **blocks}
