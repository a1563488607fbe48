"""Limits on the size of a run, checked before its memory is allocated."""

import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import cast

from gark_fem.errors import LimitError, positive
from gark_fem.launch import ranks_on_machine

GIGABYTE = 1e9
BYTES_PER_DOF = 1000  # This is a low estimate for the matrices and solvers of one unknown.
BYTES_PER_ENTRY = 12  # An entry of a sparse matrix has a value and a column.
LEAST_MATRICES = 3  # There is one for the mass, one for a physics and one for their sum.
NEIGHBOURS = 2  # A row has about so many times the unknowns of a cell, or more.
BYTES_PER_CELL = 400  # This is a low estimate for a mesh while it is built.
STAGES_SHARE = 1 / 8  # By default, a run's stored stages get this share of the limit on memory.


def machine_memory(root: Path = Path("/")) -> float:
    """Return the gigabytes of the machine, or the fewer that a container or batch job is given."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in _memory_limit_files(root):
        with suppress(OSError, ValueError):
            sizes.append(int(file.read_text()))
    return min(sizes) / GIGABYTE


def memory_of_rank() -> float:
    """Return this rank's equal share of the gigabytes of its machine."""
    return machine_memory() / ranks_on_machine()


def _memory_limit_files(root: Path) -> Iterator[Path]:
    """Yield the files in which this process's cgroups, or any above them, may set a limit.

    The files of both version 1 and version 2 of cgroups are included.
    """
    groups = [Path()]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups += [Path(name.lstrip("/")), *Path(name.lstrip("/")).parents]
    for group in groups:
        yield root / "sys/fs/cgroup" / group / "memory.max"
        yield root / "sys/fs/cgroup/memory" / group / "memory.limit_in_bytes"


def _data_in_use() -> int | None:
    """Return the bytes that count against RLIMIT_DATA, or None if the system does not tell."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[5]) * os.sysconf("SC_PAGE_SIZE")
    return None


@dataclass(frozen=True)
class Limits:
    """The largest run that a job accepts. The defaults lie well above real use, to catch a typo.

    Parameters
    ----------
    steps : float, default 1e7
        The most time steps.
    dofs : float, default 1e9
        The most unknowns in the largest space, which for an estimate is the enriched one.
    memory : float, optional
        The gigabytes that each rank may need. By default, the ranks on a machine share equally
        what it, the container or the batch job has.
    storage : float, optional
        The gigabytes of stages that each rank keeps in memory. The rest go to a temporary file.
        The default is an eighth of `memory`.

    Raises
    ------
    InputError
        If a limit is not a positive, finite number.

    Examples
    --------
    >>> import gark_fem
    >>> gark_fem.solve("catenary", dt=0.1, limits=gark_fem.Limits(steps=100)).steps
    20
    """

    steps: float = 10_000_000
    dofs: float = 1_000_000_000
    memory: float = field(default_factory=memory_of_rank)
    storage: float = cast(float, None)

    def __post_init__(self) -> None:
        if self.storage is None:
            share = STAGES_SHARE * positive("The limit on memory", self.memory)
            object.__setattr__(self, "storage", share)
        for limit in fields(self):
            positive(f"The limit on {limit.name}", getattr(self, limit.name))

    @property
    def _for_first_mesh(self) -> float:
        """The gigabytes for the rank that builds the first mesh, while the others hold nothing."""
        return self.memory * ranks_on_machine()

    def check_steps(self, steps: float) -> None:
        """Raise a `LimitError` if a run would take too many steps."""
        if steps > self.steps:
            raise LimitError(
                f"The run would take {steps:.3g} steps, and the limit is {self.steps:.3g}. "
                "Use a larger dt, or raise --limit-steps."
            )

    def check_cells(self, cells: float) -> None:
        """Raise a `LimitError` if the first mesh would not fit on the one rank that builds it."""
        needed = cells * BYTES_PER_CELL / GIGABYTE
        if needed > (limit := self._for_first_mesh):
            raise LimitError(
                f"The mesh would have {cells:.3g} cells and need at least {needed:.3g} GB, and the "
                f"limit is {limit:.3g} GB. Use a coarser mesh, or raise --limit-memory."
            )

    @contextmanager
    def room_for_a_mesh(self) -> Iterator[None]:
        """Make allocations past half the limit fail, rather than exhaust the machine.

        Nothing could be solved on a mesh that takes more.
        """
        before, used = resource.getrlimit(resource.RLIMIT_DATA), _data_in_use()
        if used is not None:
            cap = int(min(used + max(self._for_first_mesh / 2, 0.5) * GIGABYTE, 2**62))
            if before[0] == resource.RLIM_INFINITY or cap < before[0]:
                resource.setrlimit(resource.RLIMIT_DATA, (cap, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_DATA, before)

    def check_dofs(self, dofs: float, ranks: int, per_cell: int = 0) -> None:
        """Raise a `LimitError` if a space would have too many dofs or need too much memory.

        The rows of its matrices grow with the unknowns `per_cell`, and so with the degree.
        """
        if dofs > self.dofs:
            raise LimitError(
                f"The run would need {dofs:.3g} dofs, and the limit is {self.dofs:.3g}. "
                "Use a coarser mesh, or raise --limit-dofs."
            )
        each = max(BYTES_PER_DOF, LEAST_MATRICES * BYTES_PER_ENTRY * NEIGHBOURS * per_cell)
        needed = dofs * each / ranks / GIGABYTE
        if needed > self.memory:
            raise LimitError(
                f"The run would need {dofs:.3g} dofs and at least {needed:.3g} GB on each rank, "
                f"and the limit is {self.memory:.3g} GB. Use a coarser mesh, a lower degree or "
                "more ranks, or raise --limit-memory."
            )
