"""The built-in methods by name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from gark_fem.errors import InputError, unknown
from gark_fem.methods import pairs, runge_kutta
from gark_fem.methods.bdf import bdf, variable_bdf
from gark_fem.methods.imex import ImexMethod, imex_gark2
from gark_fem.methods.method import Method, TableauMethod
from gark_fem.methods.micro_steps import multirate
from gark_fem.methods.spec import Reader, read_integer, read_names, read_number, read_options
from gark_fem.methods.splitting import lie, strang
from gark_fem.methods.tableau import Tableau


@dataclass(frozen=True)
class Entry:
    """How to build a method, and how to read each of its options from text."""

    build: Callable[..., Method]
    options: Mapping[str, Reader] = field(default_factory=dict)


_SIDES: dict[str, Reader] = {"implicit": read_names, "explicit": read_names}


def _imex(tableau: Tableau, summary: str) -> Entry:
    return Entry(ImexMethod(tableau.name, summary, tableau).with_sides, _SIDES)


def _gark2(implicit: Sequence[str] = (), explicit: Sequence[str] = (), **options: float) -> Method:
    return imex_gark2(**options).with_sides(implicit, explicit)


def _single(tableau: Tableau, summary: str) -> Entry:
    return Entry(partial(TableauMethod, tableau.name, summary, tableau))


_MULTIRATE_OPTIONS: dict[str, Reader] = {"fast": read_names, "ratio": read_integer}

METHODS: dict[str, Entry] = {
    "imex-euler": _imex(pairs.IMEX_EULER, "Forward and backward Euler"),
    "imex-gark2": Entry(_gark2, {"alpha": read_number, **_SIDES}),
    "ars222": _imex(pairs.ARS222, "Ascher, Ruuth and Spiteri's IMEX pair (2,2,2)"),
    "ars443": _imex(pairs.ARS443, "Ascher, Ruuth and Spiteri's IMEX pair (4,4,3)"),
    "ark3": _imex(pairs.ARK3, "Kennedy and Carpenter's IMEX pair ARK3(2)4L[2]SA"),
    "ark4": _imex(pairs.ARK4, "Kennedy and Carpenter's IMEX pair ARK4(3)6L[2]SA"),
    "lie": Entry(lie),
    "strang": Entry(strang),
    "backward-euler": _single(runge_kutta.BACKWARD_EULER, "Backward Euler for all physics"),
    "sdirk2": _single(runge_kutta.SDIRK2, "Alexander's diagonally implicit method for all physics"),
    "radau3": _single(runge_kutta.RADAU3, "Radau IIA with two coupled stages for all physics"),
    "radau5": _single(runge_kutta.RADAU5, "Radau IIA with three coupled stages for all physics"),
    "gauss4": _single(runge_kutta.GAUSS4, "Gauss-Legendre with two coupled stages for all physics"),
    "rk4": _single(runge_kutta.RK4, "The classical explicit method for all physics"),
    "mr-erk2": Entry(partial(multirate, imex=False), _MULTIRATE_OPTIONS),
    "mr-imex2": Entry(multirate, _MULTIRATE_OPTIONS),
    **{f"bdf{k}": Entry(partial(bdf, k), {"start": str}) for k in range(1, 6)},
    "bdf": Entry(variable_bdf, {"max_order": read_integer, "start": str}),
    **{f"imex-bdf{k}": Entry(partial(bdf, k, imex=True), {"start": str}) for k in (2, 3)},
}


STEADY = TableauMethod("steady", "One solve of a steady problem", runge_kutta.BACKWARD_EULER)


def get_method(spec: str | Method | Tableau) -> Method:
    """Return the method that a name or a tableau stands for.

    Parameters
    ----------
    spec : str, Tableau or Method
        A name, which may be followed by ``:option=value,option=value``. A method is returned as is.

    Returns
    -------
    Method
        The time integrator.

    Raises
    ------
    InputError
        If the name or an option is unknown, or a value cannot be read.

    Examples
    --------
    >>> from gark_fem.methods import get_method
    >>> get_method("mr-imex2:ratio=8,fast=reaction").name
    'mr-imex2:fast=reaction,ratio=8'
    """
    if isinstance(spec, Method):
        return spec
    if isinstance(spec, Tableau):
        return Method.from_tableau(spec)
    if not isinstance(spec, str):
        raise InputError(
            f"method must be a name such as 'imex-gark2', a Method or a Tableau, not {spec!r}."
        )
    name, _, options = (part.strip() for part in spec.partition(":"))
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    entry = METHODS[name]
    return entry.build(**read_options(name, options, entry.options))
