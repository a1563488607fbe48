"""Implicit-explicit methods. Partition 0 is the explicit one, partition 1 the implicit one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from gark_fem.errors import InputError
from gark_fem.methods.blocks import Array
from gark_fem.methods.method import Method, Names, Scheme, require_known
from gark_fem.methods.runge_kutta import GAMMA, SDIRK2
from gark_fem.methods.spec import write_names
from gark_fem.methods.tableau import Tableau, from_stages

Rows = Sequence[Sequence[float]]


@dataclass(frozen=True)
class ImexMethod(Method):
    """The problem's implicit physics share the implicit partition, the rest the explicit one."""

    tableau: Tableau
    implicit: Names = ()
    """The physics that are implicit besides the problem's own."""
    explicit: Names = ()
    """The physics that are explicit, though the problem lists them as implicit."""

    def with_sides(
        self, implicit: Sequence[str] = (), explicit: Sequence[str] = ()
    ) -> "ImexMethod":
        """Return the method that overrules the problem on some physics, and says so in its name."""
        if both := [name for name in implicit if name in explicit]:
            raise InputError(f"The physics {both[0]!r} cannot be both implicit and explicit.")
        name = self.tableau.name
        for option, names in (("implicit", implicit), ("explicit", explicit)):
            if names:
                name += f"{',' if ':' in name else ':'}{option}={write_names(names)}"
        return replace(self, name=name, implicit=tuple(implicit), explicit=tuple(explicit))

    def _bind(self, physics: Names, implicit: frozenset[str]) -> Scheme:
        require_known(self.implicit, physics, "implicit physics")
        require_known(self.explicit, physics, "explicit physics")
        implicit = implicit.union(self.implicit).difference(self.explicit)
        stiff = tuple(name for name in physics if name in implicit)
        others = tuple(name for name in physics if name not in implicit)
        return Scheme.without_empty(self.tableau, [others, stiff])


def imex_gark2(alpha: float = GAMMA) -> ImexMethod:
    """Return the order-2 method of Narayanamurthi, Römer and Sandu, their equation (2.23).

    Parameters
    ----------
    alpha : float, default 1 − 1/√2
        The weight of the second explicit stage, whose abscissa is 1 / (2 alpha).

    Returns
    -------
    Method
        An IMEX method with two solves in each step.

    Raises
    ------
    InputError
        If `alpha` is zero or not finite.

    Examples
    --------
    >>> from gark_fem.methods import imex_gark2
    >>> imex_gark2(alpha=0.5).name
    'imex-gark2:alpha=0.5'
    """
    if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 < abs(alpha) < math.inf:
        raise InputError(f"alpha must be a finite number other than 0, such as 0.5, not {alpha!r}.")
    weight = float(alpha)
    name = "imex-gark2" if weight == GAMMA else f"imex-gark2:alpha={weight!r}"
    explicit = [[0, 0], [1 / (2 * weight), 0]]
    tableau = Tableau(
        A=[[explicit, explicit], [[[GAMMA, 0], [1 - weight, weight]], SDIRK2.A]],
        b=[[1 - weight, weight], SDIRK2.b],
        name=name,
    )
    return ImexMethod(name, "IMEX GARK with two solves per step and a free weight alpha", tableau)


def additive_pair(
    name: str,
    explicit: Rows,
    implicit: Rows,
    b: Rows,
    c: Sequence[float],
    b_embedded: Rows | None = None,
) -> Tableau:
    """Return the GARK form of an additive Runge-Kutta pair. Both partitions have rows [A_E, A_I].

    Rows may leave out trailing zeros. A stage whose slope nothing uses is dropped; printed
    pairs are padded with such stages to make the two tableaux equally large.
    """
    size = len(c)
    A = np.tile(np.hstack([_square(explicit), _square(implicit)]), (2, 1))
    weights = np.concatenate(b, dtype=float)
    embedded = None if b_embedded is None else np.concatenate(b_embedded, dtype=float)
    used = A.any(axis=0) | (weights != 0)
    if embedded is not None:
        used |= embedded != 0
    groups = [np.flatnonzero(used[:size]), size + np.flatnonzero(used[size:])]
    return from_stages(groups, A, weights, np.tile(np.array(c, dtype=float), 2), embedded, name)


def _square(rows: Rows) -> Array:
    return np.array([[*row, *[0.0] * (len(rows) - len(row))] for row in rows], dtype=float)
