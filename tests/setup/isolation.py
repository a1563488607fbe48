"""A pytest plug-in, named in pyproject.toml, that keeps pytest, PETSc and MPI apart."""

import ctypes
import gc
import itertools
import os
import sys

import pytest

from gark_fem.collector import quick_collections

# PETSc takes whatever is here for its own options, and complains at exit. pytest has its copy.
del sys.argv[1:]

# The collector would go through all of Firedrake again and again, while that is being imported.
gc.disable()


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop():
    with quick_collections():
        gc.enable()
        return (yield)


def pytest_runtest_logfinish():
    """Hide what outlives a test too. It is mostly Firedrake's kernels, which would pile up."""
    gc.collect()
    gc.freeze()


def pytest_unconfigure():
    gc.freeze()


def hide_mpi_identity():
    """Let this process start mpiexec, or another MPI program, after it has started MPI itself.

    Open MPI notes this process's identity in the C environment, which os.environ does not
    show but children inherit. An mpiexec that finds it there exits without a message.
    """
    environ = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    entries = itertools.takewhile(lambda entry: entry is not None, environ)
    for name in [os.fsdecode(entry).partition("=")[0] for entry in entries]:
        if name.startswith(("OMPI_", "ORTE_", "PMIX_", "PRTE_")) and name not in os.environ:
            os.unsetenv(name)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    gc.enable()  # This process collects no tests.
    hide_mpi_identity()  # mpi-pytest starts MPI before the workers exist


def pytest_runtest_call():
    hide_mpi_identity()
