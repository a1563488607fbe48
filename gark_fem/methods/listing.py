"""The properties of the built-in methods, as plain records."""

from dataclasses import dataclass

from gark_fem.methods.bdf import Bdf
from gark_fem.methods.registry import METHODS, Entry


@dataclass(frozen=True)
class MethodInfo:
    """A method with its default options, on one implicit physics followed by one explicit.

    Attributes
    ----------
    name, summary : str
        The name that `get_method` takes, and a description in one line.
    order : int
        The classical order, coupling included.
    embedded_order : int or None
        The order of the embedded weights, if there are any.
    stages : int
        The number of stages in all partitions.
    stiffly_accurate, internally_consistent : bool
        These properties of the `Tableau`.
    r_infinity : float
        R(∞) of the implicit physics' partition. It is `inf` for an explicit method.
    adjoint_order : int or None
        The order of the adjoint tableau. It is None where a weight is zero, and for a multistep
        method, whose adjoint converges only weakly.
    options : tuple of str
        The options that may follow the name.

    Examples
    --------
    >>> from gark_fem.methods import catalogue
    >>> catalogue()[0].name, catalogue()[0].order
    ('imex-euler', 1)
    """

    name: str
    summary: str
    order: int
    embedded_order: int | None
    stages: int
    stiffly_accurate: bool
    internally_consistent: bool
    r_infinity: float
    adjoint_order: int | None
    options: tuple[str, ...]


def catalogue() -> list[MethodInfo]:
    """Describe the built-in methods.

    Returns
    -------
    list of MethodInfo
        A record for each method, computed from its coefficients.

    Examples
    --------
    >>> from gark_fem.methods import catalogue
    >>> [method.name for method in catalogue() if method.order == 4]
    ['ark4', 'gauss4', 'rk4', 'bdf4']
    """
    return [_describe(name, entry) for name, entry in METHODS.items()]


def _describe(name: str, entry: Entry) -> MethodInfo:
    method = entry.build()
    if isinstance(method, Bdf):
        return MethodInfo(
            name=name,
            summary=method.summary,
            order=method.order,
            embedded_order=None,
            stages=1 + method.imex,
            stiffly_accurate=True,
            internally_consistent=True,
            r_infinity=0.0,
            adjoint_order=None,
            options=tuple(entry.options),
        )
    scheme = method.bind(["stiff", "mild"], implicit=["stiff"])
    tableau = scheme.tableau
    stiff = next(q for q, names in enumerate(scheme.physics) if "stiff" in names)
    return MethodInfo(
        name=name,
        summary=method.summary,
        order=tableau.order,
        embedded_order=tableau.embedded_order,
        stages=tableau.stages,
        stiffly_accurate=tableau.stiffly_accurate,
        internally_consistent=tableau.internally_consistent,
        r_infinity=tableau.r_infinity(stiff),
        adjoint_order=tableau.adjoint.order if tableau.b.all() else None,
        options=tuple(entry.options),
    )
