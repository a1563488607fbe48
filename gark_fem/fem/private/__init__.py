"""Every use of the private interface of Firedrake. `tests/fem/test_private.py` covers each."""
