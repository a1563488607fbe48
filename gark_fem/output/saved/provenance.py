"""How a run was started: its problem, arguments, libraries and command."""

import inspect
import json
import os
import platform
import shlex
from collections.abc import Mapping
from configparser import ConfigParser
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from datetime import UTC, datetime
from hashlib import file_digest, sha256
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gark_fem.limits import Limits
from gark_fem.text import Json

LIBRARIES = ("firedrake", "fenics-ufl", "petsc4py", "mpi4py", "numpy", "scipy")
_PAIRS = {"settings": "--set", "solver_parameters": "--solver"}


def source_of(problem: Any) -> bytes | None:
    """Return the code that defines the problem, or None if it cannot be found.

    For a function this is the function alone, because a script's other lines, such as its
    tolerance, are no part of the problem.
    """
    if isinstance(problem, Path):
        return problem.read_bytes()
    whole_script = isinstance(problem, ModuleType) and problem.__name__ == "__main__"
    with suppress(OSError, TypeError):
        return inspect.getsource(problem.make_problem if whole_script else problem).encode()
    return None


def describe(
    job: str, problem: object, source: bytes | None, mesh: Path | None, arguments: Json, ranks: int
) -> Json:
    """Return the "run" object of the summary. `mesh` is the file that the first mesh came from."""
    named = isinstance(problem, str | os.PathLike)
    name = str(plain(problem)) if named else getattr(problem, "__name__", type(problem).__name__)
    given = {key: value for key, value in arguments.items() if value is not None}
    shown = {key: plain(value) for key, value in given.items()}
    return {
        "job": job,
        "problem": name,
        "problem_sha256": None if source is None else sha256(source).hexdigest(),
        "mesh_sha256": None if mesh is None else _digest(mesh),
        "arguments": shown,
        "command": (named and _command(job, name, given, ranks)) or _call(job, name, named, shown),
        "ranks": ranks,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": _versions(),
    }


def plain(value: object) -> object:
    """Return a value in a form that JSON can hold. An object without one is known by its name."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Limits):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    with suppress(TypeError, ValueError):
        return json.loads(json.dumps(value, allow_nan=False))
    return repr(value) if isinstance(value, float | complex) else _name(value)


def _name(value: object) -> str:
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def _command(job: str, problem: str, arguments: Json, ranks: int) -> str | None:
    """Return the command line, or None if flags cannot express all of the arguments."""
    words = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    words += ["gark-fem", "converge" if job == "sweep" else job, problem]
    for key, value in arguments.items():
        flag = key.replace("_", "-")
        if key in _PAIRS and all(map(_is_literal, value.values())):
            for name, item in value.items():
                words += [_PAIRS[key], f"{name}={plain(item) if np.isscalar(item) else item!r}"]
        elif key == "over" and all(np.isscalar(k) for each in value.values() for k in each):
            for name, items in value.items():
                words += ["--sweep", f"{name}={','.join(repr(plain(k)) for k in items)}"]
        elif key == "limits" and is_dataclass(value):
            changed = vars(value).items() - vars(Limits()).items()
            words += [f"--limit-{name}={limit}" for name, limit in sorted(changed)]
        elif isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif isinstance(value, str | int | float | os.PathLike):
            words += [f"--{flag}", str(plain(value))]
        else:
            return None
    return shlex.join(words)


def _is_literal(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_literal, value))
    return value is None or isinstance(value, str | int | float)


def _call(job: str, problem: str, named: bool, arguments: Json) -> str:
    """Return the Python call that repeats the job."""
    listed = [repr(problem) if named else problem]
    for key, value in arguments.items():
        long = isinstance(value, list) and len(value) > 20
        listed.append(f"{key}={'[...]' if long else repr(value)}")
    return f"gark_fem.{job}({', '.join(listed)})"


def _digest(path: Path) -> str | None:
    """Return the hash of a file, or None if the user's code has removed it since it was read."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()
    return None


def _versions() -> dict[str, str]:
    checkout = ConfigParser()
    checkout.read(Path(__file__).parents[3] / "setup.cfg", encoding="utf-8")
    found = {"python": platform.python_version()}
    for name in ("gark-fem", *LIBRARIES):
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    if checkout.get("metadata", "name", fallback="") == "gark-fem":
        found["gark-fem"] = checkout["metadata"]["version"]
    return found
