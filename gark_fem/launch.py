"""What the launcher of a batch job or of MPI says in the environment. MPI need not have started."""

import os
import re
import sys

from gark_fem.errors import InputError

INDEPENDENT = "GARK_FEM_INDEPENDENT"
CLAIM = "GARK_FEM_LAUNCH"

# An mpiexec may run inside a step of Slurm, so its word comes first. SLURM_NTASKS is left out,
# because it describes the allocation, in which a serial program may run as well.
TASKS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
LOCAL_TASKS = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "PALS_LOCAL_SIZE",
    "SLURM_STEP_TASKS_PER_NODE",
)


def _announced(names: tuple[str, ...]) -> tuple[str, int]:
    """Return the first of some variables that holds a count, and that count.

    Of a list by nodes, such as Slurm's "32(x2),16", it is the largest.
    """
    for name in names:
        if name.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ:
            continue  # In the shell of `srun --pty`, a command runs once.
        if counts := re.findall(r"(?:^|,)(\d+)", os.environ.get(name, "")):
            return name, max(1, *map(int, counts))
    return "", 1


def ranks_on_machine() -> int:
    """Return how many processes the launcher has started on this machine. It is not collective."""
    return _announced(LOCAL_TASKS)[1]


def _claim_launch() -> bool:
    """Return whether the launcher's variables are meant for this process, and tell its children.

    They inherit those variables, but are no tasks of the launcher.
    """
    name, tasks = _announced(TASKS)
    if tasks == 1:
        return False
    step = (os.environ.get(k, "") for k in ("SLURM_JOB_ID", "SLURM_STEP_ID", "PMIX_NAMESPACE"))
    launch, inherited = ":".join([name, str(tasks), *step]), os.environ.get(CLAIM)
    os.environ[CLAIM] = launch
    return launch != inherited


_IS_ONE_OF_SEVERAL = _claim_launch()


def check_launch() -> None:
    """Raise an `InputError` if this is one of several tasks, but MPI has started with it alone."""
    mpi = sys.modules.get("mpi4py.MPI")
    if not _IS_ONE_OF_SEVERAL or mpi is None or os.environ.get(INDEPENDENT, "0") not in ("", "0"):
        return
    name, tasks = _announced(TASKS)
    if tasks == 1 or not mpi.Is_initialized() or mpi.COMM_WORLD.size > 1:
        return
    library, version = mpi.get_vendor()
    fix = "Use the mpiexec that belongs to that library, which is scripts/mpiexec in a clone."
    if "SLURM_STEP_ID" in os.environ or name.startswith("SLURM"):
        plugin = "pmix" if library == "Open MPI" else "pmi2"
        fix = f"Use `srun --mpi={plugin}` (see `srun --mpi=list`), or that library's own mpiexec."
    raise InputError(
        f"The launcher started {tasks} tasks ({name}={tasks}), but MPI sees only one rank, so each "
        "would run the whole job alone and write the same files. The launcher does not fit "
        f"{library} {'.'.join(map(str, version))}. {fix} If independent copies are meant, set "
        f"{INDEPENDENT}=1."
    )
