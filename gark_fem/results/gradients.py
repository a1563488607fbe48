"""The result of `gradient`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from firedrake import Cofunction

from gark_fem.fem.functions import Field
from gark_fem.results.types import Solution
from gark_fem.stepping import Array
from gark_fem.text import Json


@dataclass(frozen=True, eq=False)
class Derivative:
    """The derivative of a goal by a field or a constant.

    For a constant, or for the state of an ODE, `dual` and `l2_representative` are the same.

    Attributes
    ----------
    dual : Cofunction or array
        The goal changes by dual(δ). Its entries shrink with the cells.
    l2_representative : Function or array
        The g for which the goal changes by ∫ g · δ dx. Plot this one, or descend along it.
    l2_norm : float
        The norm of `l2_representative`.

    Examples
    --------
    >>> import gark_fem
    >>> print(gark_fem.gradient("catenary").initial.dual[0])
    1.0
    """

    dual: Cofunction | Array
    l2_representative: Field
    l2_norm: float

    def to_dict(self) -> Json:
        if hasattr(self.dual, "tolist"):
            return {"value": self.dual.tolist(), "l2_norm": self.l2_norm}
        return {"l2_norm": self.l2_norm}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gradient(Solution):
    """A `Solution` with the derivatives of each goal, as `gradient` returns it.

    Attributes
    ----------
    initial : Derivative
        The first goal's derivative by the initial state.
    parameters : dict of str to Derivative
        The first goal's derivative by each parameter.
    by_initial, by_parameters : dict
        The same for each goal, by its name.

    Examples
    --------
    >>> import gark_fem
    >>> result = gark_fem.gradient("catenary")
    >>> result.initial is result.by_initial["goal"]
    True
    """

    by_initial: Mapping[str, Derivative]
    by_parameters: Mapping[str, Mapping[str, Derivative]]

    @property
    def initial(self) -> Derivative:
        """The first goal's derivative by the initial state."""
        return next(iter(self.by_initial.values()))

    @property
    def parameters(self) -> Mapping[str, Derivative]:
        """The first goal's derivative by each parameter."""
        return next(iter(self.by_parameters.values()))

    def to_dict(self) -> Json:
        result = super().to_dict()
        for name, entry in result["goals"].items():
            parameters = {k: d.to_dict() for k, d in self.by_parameters[name].items()}
            entry["gradient"] = {
                "initial": self.by_initial[name].to_dict(),
                "parameters": parameters,
            }
        return result | next(iter(result["goals"].values()))
