"""What the backward sweep needs from an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from gark_fem.estimation.budget import Indicators
from gark_fem.estimation.estimators.reference import Defect
from gark_fem.estimation.localization.comparison import Comparison
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.stepping import Allowance, Step, Trajectory, Vec


class Estimator(ABC):
    """A source of better values for a run. A plain ODE has no enriched space: there, W is V."""

    mean_jacobians = False
    """Whether Jacobians are means between the computed and the better stages."""
    solves_enriched = True
    """Whether it solves in W. If not, a third level would cost far more than the estimate."""
    default_enrichment = "h"
    reference: Trajectory | None = None
    """The reference run, if there is a single one. It has half the steps."""
    own_reference: Trajectory | None = None
    """The reference run whose goals count. It is another one if it had to locate its events."""
    whole_reference: Trajectory | None = None
    """The reference run if it has kept its stages, so that it can be the run of a next cycle."""

    def __init__(self, run: Trajectory, enriched: Enriched | None, allowance: Allowance) -> None:
        self.run, self.enriched = run, enriched
        self.grid = run.grid
        """The times of the better values, which differ from the run's where events move."""
        self.samples: Sequence[range] = [range(n, n + 1) for n in range(len(run.grid))]
        """Runs of steps, in order. Only the middle step of each is compared."""
        self.misfits: list[float] = []
        """If the better values are fitted, by how much each fit misses the computed state."""

    @abstractmethod
    def compare(self, n: int, step: Step) -> tuple[Comparison, Defect]:
        """Return step n beside better stages in W, and the step's error in time."""

    @abstractmethod
    def state(self, slab: int, at_end: bool) -> Vec:
        """Return the better state at the start or the end of a slab, in W."""

    @abstractmethod
    def state_after(self, n: int) -> Vec:
        """Return the better state at the end of step n, in W."""

    @property
    def reference_goals(self) -> Mapping[str, float] | None:
        return self.own_reference.goals if self.own_reference else None

    def completed(self, found: Mapping[str, Indicators]) -> Mapping[str, Indicators]:
        """Return each goal's indicators, with whatever can only be measured after the sweep."""
        return found

    def beside(self, n: int, step: Step, better: Step) -> Comparison:
        """Return the comparison of step n with a better one."""
        slab = int(self.run.slab_of[n])
        embedding = None if self.enriched is None else self.enriched.embedding(slab)
        return Comparison(n, step, better, embedding)
