"""Opening a saved run."""

from __future__ import annotations

import os
from pathlib import Path

from firedrake import COMM_WORLD

from gark_fem.discretization import PartialRun
from gark_fem.output.saved.archive import load_partial, load_run
from gark_fem.results import Solution
from gark_fem.results.sweeps import Sweep


def load(folder: str | os.PathLike[str], *, partial: bool = False) -> Solution | Sweep | PartialRun:
    """Open a saved run, on any number of ranks and without running its problem file.

    Parameters
    ----------
    folder : str or path
        The folder that a job was given as ``out``.
    partial : bool, default False
        Whether to open what a failed run had reached, in place of a result.

    Returns
    -------
    Solution
        The result that the job returned, of the same class. An adaptive run that was cut short
        has its finished cycles. With ``partial``, it is an object with the ``time``, the number of
        ``steps`` and the ``state`` that were reached.

    Raises
    ------
    InputError
        If the folder holds no result, is damaged, or has a newer format.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.solve("catenary", out="solved")
    >>> gark_fem.load("solved").goal == result.goal
    True
    """
    if partial:
        return load_partial(Path(folder), COMM_WORLD)
    return load_run(Path(folder), COMM_WORLD)[0]
