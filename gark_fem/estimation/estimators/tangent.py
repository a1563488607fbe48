"""The estimator that linearises at the computed solution."""

from gark_fem.estimation.estimators.estimator import Estimator
from gark_fem.estimation.estimators.reference import Defect, Reference
from gark_fem.estimation.localization.comparison import Comparison
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.stepping import Allowance, Step, Trajectory, Vec


class Tangent(Estimator):
    """The paper's estimator: one run with half steps, one in W, and the ordinary adjoint."""

    def __init__(self, run: Trajectory, enriched: Enriched | None, allowance: Allowance) -> None:
        super().__init__(run, enriched, allowance)
        self._in_time = Reference(run, None, allowance)
        self._in_space = run
        if enriched is not None:
            self._in_space = Trajectory(enriched, run.integrator, run.grid, allowance)
            self._in_space.run("enriched")

    def compare(self, n: int, step: Step) -> tuple[Comparison, Defect]:
        return self.beside(n, step, self._in_space.step(n)), self._in_time.retake(n)[1]

    def state(self, slab: int, at_end: bool) -> Vec:
        return (self._in_space.ends if at_end else self._in_space.starts)[slab]

    def state_after(self, n: int) -> Vec:
        return self._in_space.state_at(n + 1)
