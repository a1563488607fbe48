"""Timing Firedrake's compilers, and putting our shorter way to a kernel in their place."""

import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from ctypes import CDLL
from hashlib import sha256
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import loopy
from firedrake import Cofunction, Matrix, interpolation, tsfc_interface
from firedrake.assemble import ParloopFormAssembler
from mpi4py.MPI import Comm
from petsc4py import PETSc
from petsctools import get_petscvariables
from pyop2 import compilation, global_kernel, op2
from pyop2.caching import disk_only_cache, memory_cache
from pyop2.codegen import rep2loopy
from pyop2.configuration import configuration
from pyop2.global_kernel import GlobalKernel

from gark_fem.collector import collector_paused
from gark_fem.deadline import check_deadline
from gark_fem.fem.kernels import c_printer
from gark_fem.fem.kernels.c_compiler import CCompiler, standalone
from gark_fem.fem.kernels.c_printer import HEADERS, CPrinter, NotPlainError
from gark_fem.progress import doing, tell_once

_COMPILERS = [
    (tsfc_interface, "tsfc_compile_form"),
    (interpolation, "compile_expression"),
    (global_kernel, "_generate_code_from_global_kernel"),
    (global_kernel, "load"),
]
_FIRST_RUN = "compiling kernels, which later runs of this problem will find ready"
_PRINTER = sha256(Path(c_printer.__file__).read_bytes()).hexdigest()
"""It is part of the cache's keys, so that no source from another version is used."""
_in_force: list[None] = []
"""It has an entry while `quick_compilers` is in force."""
_generate_with_loopy = global_kernel._generate_code_from_global_kernel


@contextmanager
def timing_compilers(note: Callable[[float], None]) -> Iterator[None]:
    """Call `note(seconds)` whenever a form is turned into a kernel, or one is found in a cache."""

    def timed(function: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object, **options: object) -> object:
            start = perf_counter()
            result = function(*arguments, **options)
            note(perf_counter() - start)
            return result

        return call

    with ExitStack() as stack:
        for module, name in _COMPILERS:
            stack.enter_context(patch.object(module, name, timed(getattr(module, name))))
        yield


@contextmanager
def quick_compilers() -> Iterator[None]:
    """Make kernels with less work, say so while that lasts, and keep to the deadline.

    Loopy's own cache is left out, because Firedrake keeps the results in a cache too.
    """
    if _in_force:  # A job has called another.
        yield
        return
    with ExitStack() as stack:
        _in_force.append(None)
        stack.callback(_in_force.pop)
        stack.enter_context(loopy.CacheMode(False))
        stack.enter_context(patch.object(global_kernel, "_generate_code_from_global_kernel", _code))
        stack.enter_context(patch.object(global_kernel, "load", _load))
        for module, name in _COMPILERS:
            quick = doing("compiling")(collector_paused()(getattr(module, name)))
            stack.enter_context(patch.object(module, name, quick))
        yield


def _code(kernel: GlobalKernel, comm: Comm) -> str:
    """Return a kernel's source. Where our own printer does not serve, Loopy's is taken."""
    check_deadline(comm.size)
    return str(_printed(kernel, comm) or _generate_with_loopy(kernel, comm))


@memory_cache(hashkey=lambda kernel, _: kernel.cache_key)
@disk_only_cache(hashkey=lambda kernel, _: (_PRINTER, kernel.cache_key), bcast=True)
def _printed(kernel: GlobalKernel, comm: Comm) -> str | None:
    """Return the source of a kernel from TSFC and of its loop over the cells, if both are plain."""
    tell_once(_FIRST_RUN)
    local = kernel.local_kernel
    is_single = (
        isinstance(local.code, loopy.TranslationUnit) and len(local.code.callables_table) == 1
    )
    if not is_single or local.cpp or local.headers or PETSc.Log.isActive():
        return None
    # PyOP2 makes the loop far sooner if it knows no more of the kernel than its arguments.
    loop = copy(kernel)
    loop.local_kernel = op2.Kernel(
        "",
        local.name,
        accesses=local.accesses,
        dtypes=local.dtypes,
        requires_zeroed_output_arguments=local.requires_zeroed_output_arguments,
    )
    wrapper = rep2loopy.generate(GlobalKernel.builder.func(loop))
    calls = {local.name: wrapper.callables_table[local.name].parameters}
    try:
        inner, outer = CPrinter(local.code[local.name]), CPrinter(wrapper[kernel.name], calls)
        return f"{HEADERS}static {inner.function()}{outer.function()}"
    except NotPlainError:
        return None


def _load(code: str, extension: str, comm: Comm, **flags: Sequence[str]) -> CDLL:
    """Return a kernel's library. Where our own way does not serve, Firedrake's is taken."""
    source = _standalone(code) if extension == "c" else None
    library = None if source is None else _c_compiler(comm).load(source, comm)
    return library or compilation.load(code, extension, comm=comm, **flags)


def _standalone(code: str) -> str | None:
    is_usual = not (configuration["debug"] or configuration["no_fork_available"])
    return standalone(code) if is_usual else None


@memory_cache(hashkey=lambda comm: (configuration["cache_dir"], configuration["cflags"]))
def _c_compiler(comm: Comm) -> CCompiler:
    """Return a compiler with the command, the flags and the cache that Firedrake would use."""
    kind = compilation._compiler or compilation.sniff_compiler(get_petscvariables()["CC"], comm)
    # The process has the C library already, and linking with it again takes a sixth of the time.
    # Temporary files and the linker's plug-in take another tenth.
    lean = ["-nostdlib", "-lm", "-lgcc", "-pipe", "-fno-use-linker-plugin"]
    theirs = kind((), lean if sys.platform == "linux" else ["-lm"])
    folder = Path(configuration["cache_dir"], "gark-fem")
    return CCompiler([theirs.cc, *theirs.cflags], theirs.ldflags, folder)


def start_compiling(assembler: ParloopFormAssembler, result: Cofunction | Matrix) -> None:
    """Let idle cores compile an assembler's kernels, while this one goes on to the next form."""
    for loop in assembler.parloops(result):
        kernel, comm = loop.global_kernel, loop.comm
        if kernel.cache_key not in (started := _started(comm)):
            started.add(kernel.cache_key)
            code = global_kernel._generate_code_from_global_kernel(kernel, comm)
            compiler, source = _c_compiler(comm), _standalone(code)
            if source and comm.rank == 0 and _in_force:
                compiler.start(source)


@memory_cache(hashkey=lambda comm: ())
def _started(comm: Comm) -> set[Hashable]:
    """Return the keys of the kernels that `start_compiling` has seen on a communicator."""
    return set()
