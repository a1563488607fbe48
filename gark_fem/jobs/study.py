"""The classical study on three grids."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack

from pyadjoint import stop_annotating

from gark_fem.adaptivity.meshes import halved
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.estimation.estimate import EstimatorChoice
from gark_fem.jobs.docstrings import with_shared_arguments
from gark_fem.jobs.estimate import affordable, run_estimate
from gark_fem.jobs.loading import ProblemSource
from gark_fem.jobs.prepare import Options, prepare
from gark_fem.jobs.running import running
from gark_fem.jobs.saving import Folder, saving
from gark_fem.progress import doing, log
from gark_fem.reliability.policy import Policy
from gark_fem.results import Solution
from gark_fem.results.conversion import solution_of
from gark_fem.results.studies import GRIDS, Study

LEEWAY = 0.5  # An observed order may be this low, and this far above that of theory.


@with_shared_arguments
@running()
def study(
    problem: ProblemSource,
    *,
    resume: bool = False,
    estimator: str = "secant",
    enrich: str | None = None,
    calibrate: bool | None = None,
    out: Folder = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Study:
    """Solve on three grids, and give the observed order, the extrapolated value and the GCI.

    The grids are the problem's own, and that with all cells and steps halved once and twice. The
    degree and the method stay yours. The finest run also gets an `estimate`.

    Parameters
    ----------
    resume : bool, default False
        Go on from the grids that are saved in ``out``.

    Returns
    -------
    Study
        The estimate on the finest grid, with the table that ASME V&V 20 asks for.

    Raises
    ------
    InputError
        If the problem or an argument is wrong, or the finest run would exceed its limits.
    NumericalError
        If a solve diverges or a value is not finite.

    Examples
    --------
    >>> import gark_fem
    >>> round(gark_fem.study("catenary", dt=0.02).extrapolated, 3)
    3.356
    """
    choice, policy = EstimatorChoice.checked(estimator, enrich), Policy(calibrate)
    grids = [prepare(problem, **options)]
    arguments = {**options, "estimator": estimator, "enrich": enrich, "calibrate": calibrate}
    with stop_annotating():
        for _ in GRIDS[1:]:
            grids.append(halved(grids[-1]))
        choice = affordable(grids[-1], choice, policy, is_named=enrich is not None)
        with saving(out, "study", problem, grids[0], arguments, overwrite, resume) as recorder:
            runs: list[Solution] = list(recorder.earlier)
            for name, grid in list(zip(GRIDS[::-1], grids, strict=True))[len(runs) :]:
                with doing(f"{name} grid"):
                    if grid is grids[-1]:
                        runs.append(run_estimate(grid, choice, policy))
                    else:
                        runs.append(solution_of(ForwardRun(grid, keep_stages=False).record()))
                if grid is grids[-1]:
                    warnings = [*runs[-1].warnings, *_cautions(Study.of(runs), grid)]
                    runs[-1] = replace(runs[-1], warnings=warnings)
                log.info("%s grid: %d dofs, goal %.10g", name, runs[-1].dofs, runs[-1].goal)
                recorder.add_cycle(runs[-1])
            return recorder.finish(Study.of(runs))


def _cautions(found: Study, grid: Discretization) -> Iterator[str]:
    """Yield a warning for each order that theory cannot explain, and each GCI that is refuted."""
    in_time = 0 if grid.model.structure.steady else grid.integrator.order
    highest = max([in_time, *(2 * max(degree, 1) for degree in grid.degrees)])
    for name, each in found.convergence.items():
        error = found.errors[name]
        share = abs(error.extrapolated / (found.goals[name] or 1.0))
        if each.order is not None and not LEEWAY <= each.order <= highest + LEEWAY:
            yield (
                f"The observed order of the goal {name!r} is {each.order:.2g}, where theory allows "
                f"up to {highest}. So the grids are probably not in the asymptotic range. Rely on "
                "neither the extrapolated value nor the GCI."
            )
        elif each.gci is not None and error.trusted and share > each.gci:
            yield f"The corrected goal {name!r} lies outside the GCI, which is probably too small."
