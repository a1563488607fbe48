"""The report of a saved run."""

from __future__ import annotations

import os
from pathlib import Path

from firedrake import COMM_WORLD

from gark_fem.jobs.running import running
from gark_fem.output.report.sweeps import write_sweep_report
from gark_fem.output.report.writing import Report, write_report
from gark_fem.output.saved.archive import load_run
from gark_fem.results.sweeps import Sweep


@running()
def report(folder: str | os.PathLike[str]) -> Report:
    """Write the report of a saved run again, with its figures and tables.

    Parameters
    ----------
    folder : str or path
        The folder that a job was given as ``out``. The run may be unfinished.

    Returns
    -------
    Report
        Its ``path`` is that of the page, and its ``files`` are those beside it.

    Raises
    ------
    InputError
        If the folder holds no result, is damaged, or cannot be written to.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.solve("catenary", out="reported")
    >>> gark_fem.report("reported").path.name
    'report.html'
    """
    result, run = load_run(Path(folder), COMM_WORLD)
    if isinstance(result, Sweep):
        return write_sweep_report(Path(folder), result, run, COMM_WORLD)
    return write_report(Path(folder), result, run, COMM_WORLD)
