"""How the time and the memory of a steady flow in 3D grow with its size.

usage: scripts/python scripts/benchmarks/flow.py [CELLS_PER_SIDE ...]

A lid drives the flow in a cube, at the Reynolds number 20. Each size runs in a process of its own,
after a small one that compiles the kernels.
"""

import resource
import subprocess
import sys
import time

SIZES, sys.argv = sys.argv[1:], sys.argv[:1]  # PETSc would read them.


def run(n):
    import firedrake as fd
    from firedrake import div, dot, dx, grad, inner

    import gark_fem

    start, mesh = time.process_time(), fd.UnitCubeMesh(n, n, n)
    Z = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    state, (x, y, z) = fd.Function(Z), fd.SpatialCoordinate(mesh)
    (u, p), (v, q) = fd.split(state), fd.TestFunctions(Z)
    lid = fd.as_vector([16 * x * (1 - x) * y * (1 - y) * z**4, 0, 0])
    problem = gark_fem.SteadyProblem(
        state,
        physics={
            "viscosity": -inner(grad(u), grad(v)) / 20 * dx,
            "pressure": (p * div(v) + div(u) * q) * dx,
            "inertia": -inner(dot(grad(u), u), v) * dx,
        },
        bcs=fd.DirichletBC(Z.sub(0), lid, "on_boundary"),
        goal=gark_fem.Goal(final=inner(u, u) * dx),
    )
    result = gark_fem.solve(problem)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"| {n} | {result.dofs:,} | {result.goal:.8f} | {seconds:.1f} | {peak / 1e6:.1f} |")


if __name__ == "__main__":
    if SIZES[:1] == ["one"]:
        run(int(SIZES[1]))
    else:
        print("| cells per side | dofs | goal | seconds | GB |\n" + "| --- " * 5 + "|", flush=True)
        for size in ["5", *(SIZES or ["10", "20"])]:
            subprocess.run([sys.executable, __file__, "one", size], check=True)
