"""What gark-fem is timed against. Each function sets up a problem and returns its step.

All of them take implicit, linear "diffusion" and explicit "reaction", with no Dirichlet data.
"""

import irksome  # before any form is processed
import ufl
from firedrake import (
    Cofunction,
    Constant,
    Function,
    LinearVariationalProblem,
    LinearVariationalSolver,
    TestFunction,
    TrialFunction,
    assemble,
    dx,
    inner,
)
from firedrake.assemble import get_assembler
from petsc4py import PETSc

GAMMA = 1 - 0.5**0.5
FASTEST_DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "petsc",
    "pc_factor_mat_ordering_type": "amd",
    "mat_type": "aij",
}


def _shifted(problem):
    space = problem.u.function_space()
    trial, v = TrialFunction(space), TestFunction(space)
    diffusion = ufl.replace(problem.physics["diffusion"], {problem.u: trial})
    return inner(trial, v) * dx - Constant(GAMMA * problem.dt) * diffusion


def floor(problem):
    """Two back-substitutions and two assemblies of the reaction."""
    ksp = PETSc.KSP().create()
    ksp.setOperators(assemble(_shifted(problem), mat_type="aij").petscmat)
    ksp.setType("preonly")
    ksp.pc.setType(FASTEST_DIRECT["pc_type"])
    ksp.pc.setFactorOrdering("amd")
    side, solution = ksp.getOperators()[0].createVecs()
    side.set(1.0)
    assembler = get_assembler(problem.physics["reaction"])
    slope = Cofunction(problem.u.function_space().dual())

    def step():
        for _ in range(2):
            assembler.assemble(tensor=slope)
            ksp.solve(side, solution)

    return step


def hand_written(problem, solver_parameters=FASTEST_DIRECT):
    """The default method as a careful user would write it, with constant Jacobians."""
    u = problem.u
    space = u.function_space()
    v, middle, end = TestFunction(space), Function(space), Function(space)
    reaction, h = problem.physics["reaction"], Constant(GAMMA * problem.dt)
    beyond = ufl.replace(reaction, {u: u + (middle - u) / (2 * GAMMA**2)})
    sides = {
        middle: inner(u, v) * dx + h * reaction,
        end: inner(u + (1 - GAMMA) / GAMMA * (middle - u), v) * dx + h * beyond,
    }
    solvers = [
        LinearVariationalSolver(
            LinearVariationalProblem(_shifted(problem), side, stage, constant_jacobian=True),
            solver_parameters=solver_parameters,
        )
        for stage, side in sides.items()
    ]

    def step():
        for solver in solvers:
            solver.solve()
        u.assign(end)

    return step


def tuned_irksome(problem):
    """ARS(2,2,2), which also has two implicit stages, with a constant Jacobian."""
    u, physics = problem.u, problem.physics
    implicit = inner(irksome.Dt(u), TestFunction(u.function_space())) * dx - physics["diffusion"]
    stepper = irksome.TimeStepper(
        implicit,
        irksome.ARS_DIRK_IMEX(2, 2, 2),
        Constant(0.0),
        Constant(problem.dt),
        u,
        stage_type="dirkimex",
        Fexp=-physics["reaction"],
        is_linear=True,
        constant_jacobian=True,
        solver_parameters={**FASTEST_DIRECT, "snes_type": "ksponly"},
        mass_parameters=FASTEST_DIRECT,
    )
    return stepper.advance
