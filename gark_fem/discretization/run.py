"""The forward run that every job starts with."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import isnan, nan
from time import perf_counter
from typing import NamedTuple

from pyadjoint import stop_annotating

from gark_fem.discretization.discretization import Discretization
from gark_fem.discretization.model import Spaces
from gark_fem.discretization.readout import Readout, readout
from gark_fem.errors import NumericalError
from gark_fem.fem.functions import Field
from gark_fem.fem.private.compilers import timing_compilers
from gark_fem.limits import GIGABYTE
from gark_fem.stepping import (
    Allowance,
    Iterations,
    Reached,
    Stiffness,
    StiffnessWatch,
    TimeGrid,
    Trajectory,
    check_method,
    has_faint_goal,
    largest,
    own_run,
)

COMPILING, SAMPLING = "compiling", "sampling"
EXPLOSIVE = 1e12  # Growth by this factor over a run is more likely a mistake than physics.
BLURRED = (
    "The goal reads the state where it is tiny, and no factorisation fits into the memory. The "
    "iterative solver is accurate only beside the state's largest values, so the goal may be "
    "wrong. Raise --limit-memory, or use more ranks."
)


@dataclass(frozen=True)
class PartialRun:
    """What a failed run had computed: see `NumericalError.partial`."""

    time: float
    steps: int
    state: Field


@dataclass(frozen=True, eq=False)
class RunRecord:
    """What is kept of a forward run once its stages and matrices are freed."""

    discretization: Discretization
    goals: Mapping[str, float]
    state: Field
    dofs: float
    warnings: Sequence[str]
    seconds: Mapping[str, float]
    readout: Readout

    @property
    def working_seconds(self) -> float:
        """The time that grows with the run. That of compiling and sampling hardly does."""
        return sum(value for k, value in self.seconds.items() if k not in (COMPILING, SAMPLING))


def shown_goals(run: RunRecord) -> dict[str, float]:
    """Return the goals as the user is given them: NaN without a value, and one entry of a curve."""
    entries = {k: float(curve.values[curve.entry]) for k, curve in run.readout.curves.items()}
    return {**run.goals, **entries, **dict.fromkeys(run.readout.missing, nan)}


class Head(NamedTuple):
    """The head start that another run has left: its spaces and, perhaps, a whole trajectory."""

    spaces: Spaces
    trajectory: Trajectory | None = None


class ForwardRun:
    """A finished forward run, with the clock and the warnings of the job that it belongs to."""

    def __init__(
        self,
        discretization: Discretization,
        keep_stages: bool,
        enrich: str | None = None,
        watch: bool = True,
        head: Head | None = None,
    ) -> None:
        """Make the run, or take it over from `head`.

        `enrich` names the enrichment that will follow, so that it counts against the limits. With
        `watch`, the run warns if the method does not suit the stiffness that it meets.
        """
        self.discretization = discretization
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.allowance = Allowance(discretization.least_limits().storage * GIGABYTE)
        with self.phase("set-up"):
            discretization.check_limits(enrich)
            self.spaces, finished = head or Head(discretization.spaces())
            system, integrator = self.spaces.solvers(0).system, discretization.integrator
            check_method(system, integrator, discretization.grid)
        with self.phase("forward"):
            self.iterations = system.iterations
            vars(self.iterations).update(vars(Iterations()))
            grid = self._locate_events() if system.events else discretization.grid
            allowance = self.allowance if keep_stages else None
            self.trajectory = finished or Trajectory(self.spaces, integrator, grid, allowance)
            self.stiffness = self._march(watch)
            if (self.iterations.used or enrich) and has_faint_goal(self.trajectory):
                self._forgo_iterations(keep_stages, watch)
            self.warnings = [*self.stiffness.warnings, *self._growth_warnings()]
            self.warnings += sorted(self.spaces.solvers(len(grid.slabs) - 1).warnings)
            self._state = self.spaces.function(len(grid.slabs) - 1, self.trajectory.ends[-1])

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time some work, and keep it off pyadjoint's tape. Compiling is a phase of its own."""

        def note(seconds: float) -> None:
            self.seconds[COMPILING] += seconds

        with stop_annotating(), timing_compilers(note), self.timing(name):
            yield

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        """Count the seconds of some work, less those that are counted under other names."""
        start, counted = perf_counter(), sum(self.seconds.values())
        yield
        own = perf_counter() - start - (sum(self.seconds.values()) - counted)
        self.seconds[name] += own

    def record(self) -> RunRecord:
        """Return what is kept of the run. Collective.

        All ranks get the timings of rank 0, so that they decide alike.
        """
        discretization, trajectory = self.discretization, self.trajectory
        shown = readout(trajectory)
        return RunRecord(
            discretization,
            trajectory.goals,
            self._state,
            dofs=discretization.mean([start.getSize() for start in trajectory.starts]),
            warnings=[
                *discretization.model.warnings,
                *self.warnings,
                *shown.missing.values(),
                *(
                    f"Some times of the goal {name!r} lie beyond the end of the run."
                    for name, curve in shown.curves.items()
                    if name not in shown.missing and any(map(isnan, curve.values))
                ),
                *([BLURRED] if self.is_blurred else []),
            ],
            seconds=trajectory.comm.tompi4py().bcast(dict(self.seconds)),
            readout=shown,
        )

    def _locate_events(self) -> TimeGrid:
        """Find the events in a trial run, and make their times part of the discretization."""
        given = self.discretization
        trial = own_run(self.spaces, given.integrator, given.grid)
        with self._explaining(trial) as watch:
            for n, step in trial.march("events"):
                given.limits.check_steps(len(trial.grid))
                watch.see(n, step)
        meshes = given.meshes[: len(trial.grid.slabs)]
        self.discretization = replace(given, grid=trial.grid, meshes=meshes)
        return trial.grid

    @contextmanager
    def _explaining(self, run: Trajectory) -> Iterator[StiffnessWatch]:
        """Yield a watch for a run, and add what it has seen, and the last state, to a failure."""
        watch = StiffnessWatch(run)
        try:
            yield watch
        except NumericalError as error:
            seen = watch.result()
            error.args, error.excess = (" ".join([str(error), *seen.warnings]),), seen.excess
            error.is_lasting &= seen.excess <= 1  # An unstable run says nothing of the problem.
            if isinstance(reached := error.partial, Reached):
                state, t = self.spaces.function(reached.slab, reached.state), run.grid.times
                error.partial = PartialRun(float(t[reached.steps]), reached.steps, state)
            raise

    def _march(self, watched: bool) -> Stiffness:
        """Take the steps, or go through those of a finished run, and return their stiffness."""
        run = self.trajectory
        stored = ((n, run.step(n)) for n in range(len(run.grid)))
        with self._explaining(run) as watch:
            for n, step in stored if run.goals else run.march("forward"):
                if watched:
                    watch.see(n, step)
        return watch.result()

    def _forgo_iterations(self, keep_stages: bool, watch: bool) -> None:
        """Ask for factorisations on all levels, and repeat the run if it has iterated."""
        run, iterations = self.trajectory, self.iterations
        iterations.wanted = False
        if iterations.used:
            iterations.used, self.spaces.solvers(0).steady_state = False, None
            self.allowance = Allowance(self.discretization.least_limits().storage * GIGABYTE)
            allowance = self.allowance if keep_stages else None
            self.trajectory = Trajectory(self.spaces, run.integrator, run.grid, allowance)
            self.stiffness = self._march(watch)

    @property
    def is_blurred(self) -> bool:
        """Whether an iterative solver had to serve, on any level, although a goal is faint."""
        return self.iterations.used and not self.iterations.wanted

    def _growth_warnings(self) -> Iterator[str]:
        start, end = largest(self.trajectory.starts[0]), largest(self.trajectory.ends[-1])
        if start and end > EXPLOSIVE * max(start, 1.0):
            yield (
                f"The state grew from {start:.2g} to {end:.2g}. If it should not, "
                "check the signs: the physics are the right side, so diffusion has a minus."
            )
