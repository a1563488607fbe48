"""Goal-oriented error estimation and adaptivity for multiphysics PDEs in Firedrake."""

import lazy_loader

from gark_fem.launch import check_launch as _check_launch
from gark_fem.versions import check_firedrake as _check_firedrake

# Importing Firedrake takes seconds, so each name in __init__.pyi is imported at its first use.
_import, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_WITHOUT_FIREDRAKE = {"CombinedGoal", "InputError", "Limits", "Method", "NumericalError", "Tableau"}


def __getattr__(name: str) -> object:
    if name not in __all__ or name in _WITHOUT_FIREDRAKE:
        return _import(name)
    _check_firedrake()
    found = _import(name)
    try:
        _check_launch()
    except Exception:
        globals().pop(name, None)  # A name that the loader has kept would pass the next time.
        raise
    return found
