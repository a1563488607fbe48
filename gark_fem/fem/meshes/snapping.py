"""Functions that move points onto a true shape: a circle, a sphere or a cylinder."""

from collections.abc import Callable, Collection, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gark_fem.errors import InputError, finite_numbers, positive
from gark_fem.stepping import Array

Snap: TypeAlias = Callable[[Array, int | None], ArrayLike]
"""A function of points, one a row, and the label of the part of the boundary that they are near.

A label is a number, and is also equal to the name of its group."""
Labels: TypeAlias = int | str | Collection[int | str] | None


def circle(
    centre: Sequence[float] = (0.0, 0.0), radius: float = 1.0, labels: Labels = None
) -> Snap:
    """Return a ``snap`` that moves points onto a circle.

    Parameters
    ----------
    centre : sequence of float, default (0, 0)
        The two coordinates of the centre.
    radius : float, default 1
        The radius.
    labels : int, str or collection of them, optional
        The parts of the boundary that lie on the circle. The default is all of them.

    Returns
    -------
    function
        It takes points and a label. It returns the points of other labels as they are.

    Raises
    ------
    InputError
        If the centre has not two finite coordinates, or the radius is not positive.

    Examples
    --------
    >>> import numpy as np, gark_fem
    >>> gark_fem.circle(radius=5.0)(np.array([[0.6, 0.8]]), 1).round(12).tolist()
    [[3.0, 4.0]]
    """
    return _radial(_point(centre, 2, "centre"), np.zeros(2), radius, labels)


def sphere(
    centre: Sequence[float] = (0.0, 0.0, 0.0), radius: float = 1.0, labels: Labels = None
) -> Snap:
    """Return a ``snap`` that moves points onto a sphere, which is a surface or bounds a solid.

    Parameters
    ----------
    centre : sequence of float, default (0, 0, 0)
        The three coordinates of the centre.
    radius : float, default 1
        The radius.
    labels : int, str or collection of them, optional
        The parts of the boundary that lie on the sphere. The default is all of them, and all cells
        of a surface.

    Returns
    -------
    function
        It takes points and a label. It returns the points of other labels as they are.

    Raises
    ------
    InputError
        If the centre has not three finite coordinates, or the radius is not positive.

    Examples
    --------
    >>> import numpy as np, gark_fem
    >>> gark_fem.sphere()(np.array([[0.0, 0.0, 0.9]]), None).tolist()
    [[0.0, 0.0, 1.0]]
    """
    return _radial(_point(centre, 3, "centre"), np.zeros(3), radius, labels)


def cylinder(
    centre: Sequence[float] = (0.0, 0.0, 0.0),
    axis: Sequence[float] = (0.0, 0.0, 1.0),
    radius: float = 1.0,
    labels: Labels = None,
) -> Snap:
    """Return a ``snap`` that moves points onto the wall of a cylinder.

    Parameters
    ----------
    centre : sequence of float, default (0, 0, 0)
        Any point on the axis.
    axis : sequence of float, default (0, 0, 1)
        The direction of the axis.
    radius : float, default 1
        The radius.
    labels : int, str or collection of them, optional
        The parts of the boundary that lie on the wall. A solid needs them, since its ends do not.

    Returns
    -------
    function
        It takes points and a label. It returns the points of other labels as they are.

    Raises
    ------
    InputError
        If a vector has not three finite coordinates, or the axis or the radius is zero.

    Examples
    --------
    >>> import numpy as np, gark_fem
    >>> gark_fem.cylinder(labels=1)(np.array([[0.9, 0.0, 7.0]]), 1).tolist()
    [[1.0, 0.0, 7.0]]
    """
    direction = _point(axis, 3, "axis")
    direction /= positive("The length of the axis", float(np.linalg.norm(direction)))
    return _radial(_point(centre, 3, "centre"), direction, radius, labels)


def _point(values: Sequence[float], dimension: int, name: str) -> Array:
    point = np.array(finite_numbers(values, name), dtype=float)
    if point.shape != (dimension,):
        raise InputError(f"`{name}` must have {dimension} coordinates, not {len(point)}.")
    return point


def _radial(centre: Array, axis: Array, radius: float, labels: Labels) -> Snap:
    """Return a snap to a given distance from an axis or, if the axis is zero, from the centre."""
    radius = positive("radius", radius)
    chosen = (
        [*labels] if isinstance(labels, Collection) and not isinstance(labels, str) else [labels]
    )

    def snap(points: Array, label: int | None) -> Array:
        if labels is not None and not any(label == each for each in chosen):
            return points
        if points.shape[1] != len(centre):
            raise InputError(
                f"This shape has {len(centre)} coordinates, and the mesh {points.shape[1]}."
            )
        feet = centre + np.outer((points - centre) @ axis, axis)
        with np.errstate(invalid="ignore"):
            return feet + (points - feet) * radius / np.linalg.norm(points - feet, axis=1)[:, None]

    return snap
