"""The papers' experiments, for the tests and for scripts/benchmarks/odes.py."""

import numpy as np

import gark_fem
from gark_fem import OdeGoal, OdeProblem
from gark_fem.discretization.run import ForwardRun
from gark_fem.jobs.prepare import prepare
from gark_fem.stepping.tangent import response

CATENARY = np.cosh(3) / 3
ROBERTSON = np.array([2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050])
VAN_DER_POL = np.array([1.706167732170469, -8.928097010248125e-4])
FIRST = OdeGoal(final=lambda t, y: y[0])
TRAPEZOID = gark_fem.Tableau([[0, 0], [0.5, 0.5]], [0.5, 0.5], name="trapezoid")


def plain(function, initial, t_final=1.0, dt=0.1, goal=FIRST, **more):
    """A problem with one implicit physics."""
    span = 0.0, t_final
    return OdeProblem(
        physics={"f": function},
        implicit="f",
        initial=initial,
        goal=goal,
        t_span=span,
        dt=dt,
        **more,
    )


def catenary_adjoint(t):
    s = 3 * np.asarray(t) - 3
    return np.stack([np.ones_like(s), (np.sinh(3) - np.sinh(s)) / (3 * np.cosh(s))], axis=-1)


def catenary_weak_adjoint(t):
    s = np.array([-3.0, 3 * t - 3])
    primitive = (2 * np.sinh(3) * np.arctan(np.exp(s)) - np.log(np.cosh(s))) / 9
    return np.array([t, primitive[1] - primitive[0]])


def papers_start(h):
    """BDF2 after two half steps of order 1."""
    return {"method": "bdf2:start=ramp", "times": [0, h / 2, *np.arange(1, 2 / h + 1) * h]}


def weak_adjoint_error(path, t):
    """Λ is a step function, so this is at the last step boundary up to t."""
    n = np.searchsorted(path.grid.times, t, side="right") - 1
    return np.linalg.norm(path.weak[n] - catenary_weak_adjoint(t))


def largest_weak_adjoint_error(path):
    return max(weak_adjoint_error(path, t) for t in np.linspace(0, 2, 401))


def effectivity(**options):
    result = gark_fem.estimate("catenary", **options)
    return result.error.extrapolated / (CATENARY - result.goal)


def reduced_pendulum(t, q):
    x, vx = q
    y = -np.sqrt(1 - x**2)
    return np.array([vx, (y - vx**2 - (vx * x / y) ** 2) * x])


def pendulum_blocks(state):
    """The derivatives of f and of the constraints φ by q = (x, vx) and u = (y, vy, ρ)."""
    x, vx, y, vy, rho = state
    return (
        np.array([[0, 1], [rho, 0]]),
        np.array([[0, 0, 0], [0, 0, x]]),
        np.array([[2 * x, 0], [vx, x], [0, 2 * vx]]),
        np.array([[2 * y, 0, 0], [vy, y, 0], [-1, 2 * vy, 1]]),
    )


def adjoint_dae(path, symplectic):
    """p and the multipliers, from the continuous adjoint DAE along backward Euler's states.

    p' = −f_qᵀ p − φ_qᵀ μ and 0 = f_uᵀ p + φ_uᵀ μ. Tran and Leok's scheme takes the right side at
    p_n, and backward Euler at p_{n+1}.
    """
    p, mu = [np.array([1.0, 0.0])], []
    for state, h in zip(path.states[:0:-1], path.grid.sizes[::-1], strict=True):
        f_q, f_u, phi_q, phi_u = pendulum_blocks(state)
        share = float(symplectic)
        matrix = np.block([[np.eye(2) - share * h * f_q.T, -h * phi_q.T], [share * f_u.T, phi_u.T]])
        side = np.concatenate(
            [p[-1] + (1 - share) * h * f_q.T @ p[-1], (share - 1) * f_u.T @ p[-1]]
        )
        solution = np.linalg.solve(matrix, side)
        p.append(solution[:2])
        mu.append(solution[2:])
    return np.array(p[::-1]), np.array(mu[::-1])


def pendulum_drifts(method, dt):
    """The range of λ · δy: for the discrete adjoint, and for backward Euler on the adjoint DAE."""
    run = ForwardRun(prepare("pendulum", method=method, dt=dt), keep_stages=True).trajectory
    direction, changes = run.starts[0].duplicate(), []
    direction.array_w[:] = [1.0, 0.5, 0.0, 0.0, 0.0]
    response(run, direction, {}, lambda n, change: changes.append(change.array_r[:2].copy()))
    path = gark_fem.adjoint("pendulum", method=method, dt=dt)
    adjoints = path.adjoints[:, :2], adjoint_dae(path, symplectic=False)[0]
    return [np.ptp((own * changes).sum(axis=1)) for own in adjoints]


def commutation_gaps(method, dt):
    """Between the adjoint of the discrete DAE and that of the discrete reduced ODE, and between
    it and the discretised adjoint DAE: for p, and for the multipliers."""
    path = gark_fem.adjoint("pendulum", method=method, dt=dt)
    ode = plain(reduced_pendulum, [np.sin(0.5), 0.0], 2.0, dt)
    p, mu = adjoint_dae(path, symplectic=True)
    pairs = [
        (path.adjoints[:, :2], gark_fem.adjoint(ode, method=method).adjoints),
        (path.adjoints[:, :2], p),
        (path.discrete[:, 2:], mu),
    ]
    return [abs(ours - theirs).max() for ours, theirs in pairs]


def linear_examples(steps):
    """x'' + t² x = 0 and x'' − sin²t x' + 2x = 0."""
    slopes = (
        lambda t, y: [y[1], -(t**2) * y[0]],
        lambda t, y: [y[1], np.sin(t) ** 2 * y[1] - 2 * y[0]],
    )
    return [plain(slope, [0.0, 0.1], dt=1 / steps) for slope in slopes]


def logistic(t_final, dt):
    jacobians = {"f": lambda t, x: 2 * x - 100}
    return plain(lambda t, x: x**2 - 100 * x, 1.0, t_final, dt, jacobians=jacobians)


def saturating():
    """One backward Euler step of y' = −100 arctan y from 10. Newton's iterates end in a cycle."""
    return plain(lambda t, y: -100 * np.arctan(y), 10.0, dt=1.0, method="backward-euler")
