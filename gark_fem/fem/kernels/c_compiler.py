"""Compiling a kernel's C source with less work than Firedrake spends on it.

Firedrake includes all of PETSc's headers in each kernel and links it with PETSc, which takes three
quarters of the compiler's time. Most kernels use nothing of PETSc, and those of matrices use one
function. Such a kernel is compiled on its own here, with Firedrake's flags, and in the background.
"""

import ctypes
import hashlib
import os
import subprocess
import tempfile
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from mpi4py.MPI import Comm
from petsc4py import PETSc

INSERTIONS = ("MatSetValuesLocal", "MatSetValuesBlockedLocal")
"""PETSc's functions that a kernel may call. Each becomes a pointer, which is set on loading."""

HEADER = f"""
#include <stddef.h>
#include <stdint.h>
typedef struct _p_Mat *Mat;
typedef int{np.iinfo(PETSc.IntType).bits}_t Index;
#define INSERT_VALUES {PETSc.InsertMode.INSERT_VALUES}
#define ADD_VALUES {PETSc.InsertMode.ADD_VALUES}
typedef int (*Insertion)(Mat, Index, const Index *, Index, const Index *, const double *, int);
""" + "".join(f"Insertion pointer_to_{k};\n#define {k} pointer_to_{k}\n" for k in INSERTIONS)

# What the short header lacks must be an error, and not a guess of the compiler.
STRICT = ("-Werror=implicit-function-declaration", "-Werror=incompatible-pointer-types")


def standalone(code: str) -> str | None:
    """Return a kernel's source without PETSc's headers, or None if it needs them."""
    body = code.replace("#include <petsc.h>\n", "")
    return None if "petsc" in body.lower() else HEADER + body


class CCompiler:
    """A compiler that keeps its libraries in a folder, and works on as many as there are cores."""

    def __init__(self, command: Sequence[str], link_flags: Sequence[str], folder: Path) -> None:
        self._command, self._link_flags, self._folder = [*command, *STRICT], link_flags, folder
        self._builds: dict[Path, Future[None]] = {}
        self._pool = ThreadPoolExecutor(os.cpu_count())

    def start(self, source: str) -> Path:
        """Begin to compile a source unless that has been done, and return its library's path."""
        path = self._path(source)
        if path not in self._builds and not path.exists():
            self._builds[path] = self._pool.submit(self._build, source, path)
        return path

    def load(self, source: str, comm: Comm) -> ctypes.CDLL | None:
        """Return a source's library, or None if that fails on any rank. Collective.

        Rank 0 compiles. It sends the library to the others, which need not share its disk.
        """
        path, binary, library = self._path(source), None, None
        try:
            if comm.rank == 0 and self.start(source) in self._builds:
                self._builds.pop(path).result()
            binary = path.read_bytes() if comm.rank == 0 else None
        except (OSError, subprocess.CalledProcessError):
            pass
        if (binary := comm.bcast(binary)) is None:
            return None
        try:
            if not path.exists():
                with self._workshop() as folder:
                    (made := Path(folder, path.name)).write_bytes(binary)
                    made.replace(path)
            library = _linked(path)
        except OSError:
            pass
        return None if comm.allreduce(library is None) else library

    def _path(self, source: str) -> Path:
        key = repr((self._command, self._link_flags, source)).encode()
        return self._folder / f"{hashlib.sha256(key).hexdigest()[:32]}.so"

    def _workshop(self) -> tempfile.TemporaryDirectory[str]:
        """Return a folder from which a library moves to its place at once, and so never in part."""
        self._folder.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(dir=self._folder)

    def _build(self, source: str, path: Path) -> None:
        with self._workshop() as folder:
            text, made = Path(folder, "kernel.c"), Path(folder, path.name)
            text.write_text(source)
            command = [*self._command, "-o", str(made), str(text), *self._link_flags]
            subprocess.run(command, check=True, capture_output=True, stdin=subprocess.DEVNULL)
            made.replace(path)


def _linked(path: Path) -> ctypes.CDLL:
    """Load a library, and point it to the functions of the PETSc that is in use."""
    library, petsc = ctypes.CDLL(str(path)), ctypes.CDLL(PETSc.__file__)
    for name in INSERTIONS:
        address = ctypes.cast(getattr(petsc, name), ctypes.c_void_p).value
        ctypes.c_void_p.in_dll(library, f"pointer_to_{name}").value = address
    return library
