"""The estimator that solves nothing in the enriched space."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from gark_fem.errors import NumericalError
from gark_fem.estimation.budget import Indicators
from gark_fem.estimation.estimators.correction import Corrected, Residuals
from gark_fem.estimation.estimators.estimator import Estimator
from gark_fem.estimation.estimators.reference import Defect, Reference, local_defect
from gark_fem.estimation.estimators.sampling import similar_steps
from gark_fem.estimation.localization.comparison import Comparison
from gark_fem.estimation.localization.projection import project
from gark_fem.fem.spaces.patches import PatchRecovery
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.stepping import (
    Allowance,
    Step,
    Store,
    Trajectory,
    Vec,
    combine,
    initial_state,
    with_rows,
)


class Recovery(Estimator):
    """Patch recovery stands in for the enriched run, and step doubling for the run with half steps.

    Both work from the computed solution, and the adjoint is linearised there. To see what that
    misses, the scheme is run once more with the residuals added: the goal should change by their
    weighted sum, and the difference is the remainder.
    """

    solves_enriched = False
    default_enrichment = "p"

    def __init__(self, run: Trajectory, enriched: Enriched | None, allowance: Allowance) -> None:
        super().__init__(run, enriched, allowance)
        self.samples = similar_steps(run)
        self._patches: dict[int, PatchRecovery] = {}
        self._residuals = Store(allowance)  # one record for each sample, last sample first
        self._halved = run.grid.halved()
        self._halves = run.integrator.plans(self._halved)
        # A multistep method cannot take half steps from one state alone.
        multistep = any(plan.inputs > 1 for plan in set(self._halves))
        self._reference = Reference(run, None, allowance) if multistep else None

    def compare(self, n: int, step: Step) -> tuple[Comparison, Defect]:
        run, slab = self.run, int(self.run.slab_of[n])
        solvers = run.solvers(n)
        if self._reference is None:
            defect = local_defect(solvers, step, self._halves, self._halved, n)
        else:
            defect = self._reference.retake(n)[1]
        better = step
        if self.enriched is not None:
            fine = self.enriched.solvers(slab).system
            better = step.mapped(fine, lambda k: self._recover(slab, step.times[k], step.values[k]))
            self.misfits.append(self._patches[slab].roughness(step.end))
        comparison = self.beside(n, step, better)
        change = solvers.solve_mass(combine((1.0, part) for part in defect.physics.values()))
        self._residuals.append([change, *comparison.mean_residuals()])
        return comparison, defect

    def state(self, slab: int, at_end: bool) -> Vec:
        run, enriched, steps = self.run, self.enriched, self.run.grid.slabs[slab]
        t = float(run.grid.times[steps.start])
        if at_end:
            return self.state_after(steps[-1])
        if enriched is None:
            return run.starts[slab]
        if slab == 0:
            return initial_state(enriched.solvers(0), run.grid.first_time)
        return enriched.transfer(slab).apply(t, self.state(slab - 1, at_end=True))

    def state_after(self, n: int) -> Vec:
        run, y = self.run, self.run.state_at(n + 1)
        t = run.grid.just_before(float(run.grid.times[n + 1]))
        return y if self.enriched is None else self._recover(int(run.slab_of[n]), t, y)

    def completed(self, found: Mapping[str, Indicators]) -> Mapping[str, Indicators]:
        run, start = self.run, self.run.starts[0]
        if self.enriched is not None:
            embedding, t = self.enriched.embedding(0), run.grid.first_time
            start = project(embedding, t, self.state(0, at_end=False), start)
        try:
            goals = Corrected(run, start, self._stored_residuals()).run("remainder").goals
        except NumericalError:  # the residuals are far too large to be linear
            goals = run.goals
        completed = {}
        for name, each in found.items():
            predicted = each.total - each.goal - each.transfer - each.mass
            completed[name] = replace(each, remainder=goals[name] - run.goals[name] - predicted)
        return completed

    def _stored_residuals(self) -> Iterator[Residuals]:
        run = self.run
        names = list(run.solvers(0).system.physics) if self.enriched else []
        for k, steps in enumerate(self.samples):
            like = [run.starts[run.slab_of[steps.start]]] * (1 + len(names))
            change, *slopes = self._residuals.load(-1 - k, like)
            yield Residuals(steps, dict(zip(names, slopes, strict=True)), change)

    def _recover(self, slab: int, t: float, y: Vec) -> Vec:
        assert self.enriched is not None
        embedding = self.enriched.embedding(slab)
        if slab not in self._patches:
            self._patches = {slab: PatchRecovery(embedding)}
        recovered, fine = self._patches[slab](y), embedding.fine.system
        if fine.boundary is None:
            return recovered
        return with_rows(recovered, fine.fixed, fine.boundary.value(t))
