"""The estimator whose parts add up exactly."""

from gark_fem.estimation.estimators.estimator import Estimator
from gark_fem.estimation.estimators.reference import Defect, Reference
from gark_fem.estimation.localization.comparison import Comparison
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.stepping import Allowance, Step, Trajectory, Vec


class Secant(Estimator):
    """One reference run in W with half steps. The parts add up to the change in the goal."""

    mean_jacobians = True

    def __init__(self, run: Trajectory, enriched: Enriched | None, allowance: Allowance) -> None:
        super().__init__(run, enriched, allowance)
        self._reference = Reference(run, enriched, allowance)
        self.reference, self.own_reference = self._reference.halves, self._reference.own
        self.grid = self._reference.grid
        self.whole_reference = self._reference.halves if self._reference.is_whole else None

    def compare(self, n: int, step: Step) -> tuple[Comparison, Defect]:
        better, defect = self._reference.retake(n)
        return self.beside(n, step, better), defect

    def state(self, slab: int, at_end: bool) -> Vec:
        halves = self._reference.halves
        return (halves.ends if at_end else halves.starts)[slab]

    def state_after(self, n: int) -> Vec:
        return self._reference.state_after(n)
