import os
import sys
from pathlib import Path

import pytest

# Problem files that the tests run in other processes import the tests' helpers.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parent)])
)


@pytest.fixture(autouse=True, scope="session")
def quick_compilers():
    """The tests' own forms are compiled as a job's are. tests/fem/test_kernels.py checks it."""
    if "firedrake" not in sys.modules:
        yield
        return
    from gark_fem.fem.private import compilers

    with compilers.quick_compilers():
        yield
