"""The versions of Firedrake that this package works with."""

from functools import cache
from importlib import metadata

from packaging.specifiers import SpecifierSet

from gark_fem.errors import InputError

FIREDRAKE = ">=2026.10,<2026.11"
"""`fem/private` uses Firedrake's private interface, which any release may change."""


@cache
def check_firedrake() -> None:
    """Raise an `InputError` unless a supported Firedrake is installed. It is not imported."""
    try:
        version = metadata.version("firedrake")
    except metadata.PackageNotFoundError:
        version = None
    if version is None or not SpecifierSet(FIREDRAKE).contains(version, prereleases=True):
        raise InputError(
            f"This gark-fem needs firedrake{FIREDRAKE}, and this Python has {version or 'none'}. "
            "Activate a Firedrake in that range, or let scripts/run in a clone set one up."
        )
