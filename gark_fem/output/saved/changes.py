"""Whether the run to be resumed is a run of the same problem."""

from collections.abc import Iterator
from contextlib import suppress
from difflib import unified_diff
from hashlib import sha256
from itertools import islice

import numpy as np
from pyadjoint import no_annotations

from gark_fem.discretization import Discretization
from gark_fem.errors import InputError, NumericalError
from gark_fem.questions import Question
from gark_fem.stepping import System
from gark_fem.text import Json, printable

MAY_CHANGE = {"tol", "rtol", "max_cycles", "max_dofs", "max_seconds", "limits"}
IN_FINGERPRINT = {"mesh", "method", "dt", "times"}
SAME = 1e-9  # Sums differ by rounding between numbers of ranks, so they need agree only this well.
DIFF_LINES = 12


@no_annotations
def fingerprint(discretization: Discretization) -> Json:
    """Return a few numbers that identify the problem, and do not depend on the partition.

    The hash of a problem file misses the modules and data that it reads, and a `Problem` has no
    file. So each term is also evaluated once, near the initial state.
    """
    problem, times = discretization.model.problem, discretization.grid.times
    scheme = discretization.method.bind(list(problem.physics), problem.implicit)
    tableau = scheme.tableau
    coefficients = np.concatenate([tableau.A.ravel(), tableau.b, tableau.c]).round(12) + 0.0
    digest = sha256(coefficients.tobytes()).hexdigest()[:8]
    exact = {
        "the method": f"{discretization.method.name} ({digest})",
        "the partitions": [list(group) for group in scheme.physics],
        "the goals": {
            name: [float(t) for t in goal.window or ()] for name, goal in problem.goals.items()
        },
        "the time span": times[[0, -1]].tolist(),
        "the jumps": [float(t) for t in discretization.grid.jumps],
        "the first number of steps": len(discretization.grid),
    }
    measured = {"the first steps": [float(np.linalg.norm(times - times[0]))]}
    for name, goal in problem.goals.items():
        for key in ("measured", "sigma") if name in discretization.model.written.goals else ():
            if (given := getattr(goal, key)) is not None:
                digest = sha256(repr(np.asarray(given).tolist()).encode()).hexdigest()[:8]
                exact[f"the digest of `{key}` of {name!r}"] = digest
    system = discretization.spaces().solvers(0).system
    with suppress(InputError, NumericalError):  # The probe may lie outside a term's domain.
        measured |= _measure(system, *times[[0, -1]].tolist())
    finite = {key: np.nan_to_num(sizes).tolist() for key, sizes in measured.items()}
    return {"exact": exact, "measured": finite}


def _measure(system: System, start: float, end: float) -> dict[str, list[float]]:
    """Return a few norms and values of each part of a system, by the words that name the part."""
    times = [start, start + 0.618 * (end - start)]
    initial, ones, lumped = system.initial.value(start), system.zeros(), system.zeros()
    ones.set(1.0)
    system.metric.mult(ones, lumped)
    probe = initial + lumped * (0.01 * (initial.norm() or 1.0) / lumped.norm())
    # A term that vanishes at the probe is rounding, so each is listed with the size of a slope.
    slope = system.mass.value(start, probe).norm() / (end - start)
    sizes = {
        "the first mesh, space or mass": [system.size * lumped.norm(), system.size * lumped.sum()],
        "the initial data": [initial.norm(), initial.dot(lumped) / lumped.norm()],
    }
    for name, term in system.physics.items():
        values = [term.value(t, probe).norm() for t in times]
        sizes[f"the physics {name!r}"] = [*values, slope]
    for name, goal in system.goals.items():
        parts = goal.parts.values()
        sizes[f"the goal {name!r}"] = [
            *(part.value(end, probe) for part in parts),
            *(part.gradient(end, probe).norm() * probe.norm() for part in parts),
        ]
        if goal.question != Question():
            asked = goal.question
            sizes[f"what {name!r} asks"] = [asked.level, asked.direction, *asked.times]
        if goal.profile is not None:
            sizes[f"the points of {name!r}"] = goal.profile.points.ravel().tolist()
    for name, reset in system.events.items():
        state = probe if reset is None else reset.value(start, probe)
        system.switch.mode = (name,)
        values = [term.value(start, state).norm() for term in system.physics.values()]
        values += [system.boundary.value(start).norm()] if system.boundary else []
        sizes[f"what `{name}` changes"], system.switch.mode = [*values, slope], ()
    for name, formula in system.formulas.items():
        if formula.parts != [name]:
            trial = {part: 1 + np.sin(k) / 2 for k, part in enumerate(formula.parts)}
            sizes[f"the function of the goal {name!r}"] = [formula.value(trial)]
    for k, table in enumerate(signal.table for signal in system.signals):
        pattern = 2 + np.sin(np.arange(len(table.times)))
        sizes[f"the times of series {k + 1}"] = [table.times @ pattern]
        sizes[f"the values of series {k + 1}"] = [
            table.values @ pattern[: len(table.values)],
            abs(table.values).sum(),
        ]
    if system.boundary is not None:
        sizes["the boundary data"] = [system.boundary.value(t).norm() for t in times]
    return sizes


def changes(old: Json, new: Json, old_source: bytes, new_source: bytes) -> list[str]:
    """Return a line for each difference between two "run" objects that rules out resuming."""
    if old["job"] != new["job"]:
        return [f"the job was {old['job']} and is now {new['job']}"]
    found = []
    if old["problem_sha256"] != new["problem_sha256"]:
        found.append("\n    ".join(["the problem's code", *_diff(old_source, new_source)]))
    if old["mesh_sha256"] != new["mesh_sha256"]:
        found.append("the mesh file")
    before, after = ({**_arguments(run), **run["fingerprint"]["exact"]} for run in (old, new))
    for key in before | after:
        if before.get(key) != after.get(key):
            was, now = (repr(side[key]) if key in side else "not given" for side in (before, after))
            found.append(printable(f"{key} was {was} and is now {now}"))
    before, after = (run["fingerprint"]["measured"] for run in (old, new))
    differing = [key for key in before | after if not _close(before.get(key), after.get(key))]
    # A changed setting changes the terms too, so those are listed only if nothing else differs.
    return found or [printable(key) for key in differing]


def _arguments(run: Json) -> Json:
    """Return the arguments that must not change on resuming, with each setting as one entry."""
    flat: Json = {}
    for key, value in run["arguments"].items():
        if key in ("settings", "solver_parameters"):
            kind = "the setting" if key == "settings" else "the solver parameter"
            flat |= {f"{kind} {name}": item for name, item in value.items()}
        elif key not in MAY_CHANGE | IN_FINGERPRINT:
            flat[key] = value
    return flat


def _close(old: list[float] | None, new: list[float] | None) -> bool:
    if old is None or new is None or len(old) != len(new):
        return False
    return bool(np.allclose(old, new, rtol=0, atol=SAME * np.abs(old).max()))


def _diff(old: bytes, new: bytes) -> Iterator[str]:
    before, after = (source.decode(errors="replace").splitlines() for source in (old, new))
    lines = islice(unified_diff(before, after, n=0, lineterm=""), 2, None)
    return islice((printable(line) for line in lines if not line.startswith("@@")), DIFF_LINES)
