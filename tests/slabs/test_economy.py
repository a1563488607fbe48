"""What more slabs cost: counted, not timed."""

import gc
import weakref
from collections import Counter

import firedrake as fd
import numpy as np
import pyop2.global_kernel
import pytest
from firedrake import tsfc_interface
from slabs.cases import estimate_on, flux_free, on_slabs

from gark_fem.fem.meshes.refinement import refine
from gark_fem.fem.spaces import slabs

SLABS = 5


def estimate(count, make=flux_free):
    base = fd.UnitSquareMesh(2, 2)
    meshes = [refine(base, (np.arange(8) == k).astype(int)) for k in range(count)]
    return estimate_on(on_slabs(make, base, meshes))


@pytest.fixture
def census(monkeypatch):
    """How many of each thing were built, and the most that were alive at once."""
    built, most = Counter(), Counter()

    def watch(name):
        build, alive = getattr(slabs, name), weakref.WeakValueDictionary()

        def counted(*arguments):
            built[name] += 1
            item = alive[built[name]] = build(*arguments)
            most[name] = max(most[name], len(alive))
            return item

        monkeypatch.setattr(slabs, name, counted)

    for name in "Space", "Embedding", "transfer_between", "refine_uniformly":
        watch(name)
    gc.disable()  # matrices must not wait for the collector, which does not know their size
    yield built, most
    gc.enable()


def test_only_the_slabs_in_use_are_alive_and_each_is_built_once_a_sweep(census):
    calls = Counter()

    def make_problem(mesh):
        calls[mesh.ufl_id()] += 1
        return flux_free(mesh)

    estimate(SLABS, make_problem)
    built, most = census
    assert most["Space"] <= 5  # two of V and two of W, and one that is being replaced
    assert most["Embedding"] <= 2
    assert most["refine_uniformly"] <= 2
    assert most["transfer_between"] <= 2
    assert built["Space"] <= 5 * SLABS  # V three times and W twice
    assert built["transfer_between"] <= 4 * (SLABS - 1)
    assert set(calls.values()) == {1}


def test_no_kernel_is_compiled_for_a_further_slab(monkeypatch):
    estimate(2)

    def refuse(*arguments, **options):
        raise AssertionError("a kernel was generated")

    monkeypatch.setattr(tsfc_interface, "tsfc_compile_form", refuse)
    monkeypatch.setattr(pyop2.global_kernel, "_generate_code_from_global_kernel", refuse)
    assert len(estimate(3).meshes) == 3
