"""Every use of the private interface of Firedrake. The tests in `tests/fem` cover each."""
