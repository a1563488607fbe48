"""Measured data as a part of a form."""

from typing import Self

import numpy as np
from firedrake import Constant, Function
from numpy.typing import ArrayLike
from ufl.classes import Expr

from gark_fem.errors import InputError
from gark_fem.fem.symbolic import terminals
from gark_fem.series import Table, Tabulated


class TimeSeries(Constant, Tabulated):  # type: ignore[misc]
    """Measured data as an expression in the time, for physics, boundary data and goals.

    A run puts its value into one Constant, so the number of rows makes no difference to the cost of
    a step. Listed in a problem's `parameters`, it gets a derivative by each of its values.

    Parameters
    ----------
    t : Constant or None
        The time of the problem. It is None for a parameter of an `OdeProblem`.
    times, values : list, array or column of a data frame
        The rows, in order of time. They must cover the run. A time that is repeated is a jump
        from its first value to its last.
    steps : bool, default False
        Whether each value holds until the next time, in place of a line between the rows. The jumps
        become step boundaries: all of them up to 200, and otherwise the largest.

    Raises
    ------
    InputError
        If a time is out of order, or a number is missing. It names the row, counted from 0.

    Examples
    --------
    >>> from firedrake import *
    >>> from gark_fem import TimeSeries
    >>> t = Constant(0.5)
    >>> float(TimeSeries(t, [0, 1, 2], [0, 10, 0]))
    5.0
    """

    def __init__(
        self, t: Constant | None, times: ArrayLike, values: ArrayLike, steps: bool = False
    ) -> None:
        if not isinstance(t, Constant | Function | None):
            raise InputError(
                f"The first argument of a TimeSeries is the time `t`, not a {type(t).__name__}."
            )
        self.t, self.table = t, Table.checked(times, values, steps)
        columns = (np.asarray(column) for column in (times, values))
        cells = (cell for column in columns if column.dtype == object for cell in column)
        self.frozen = {leaf for k in cells if isinstance(k, Expr) for leaf in terminals(k)}
        """The leaves of the expressions among the rows, of which only the values are kept."""
        super().__init__(self.table.at(self.table.times[0] if t is None else t.dat.data_ro.item()))

    def with_values(self, values: ArrayLike) -> Self:
        return type(self)(self.t, self.table.times, values, self.table.steps)

    def _ad_create_checkpoint(self) -> Self:
        """Return the series itself, which never changes, when pyadjoint copies boundary data."""
        return self
