"""Running one command."""

import json
import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any, TextIO

import gark_fem
from gark_fem.cli.listing import Listing
from gark_fem.cli.parser import build_parser
from gark_fem.cli.ranks import Team
from gark_fem.cli.streams import Terminated, output_to_stderr, progress, termination_as_interrupt
from gark_fem.collector import collector_paused, quick_collections
from gark_fem.deadline import counting_from_now
from gark_fem.errors import LONGEST_CAUSE, InputError, NumericalError, interrupt_behind, last_line
from gark_fem.limits import Limits
from gark_fem.progress import doing, rank
from gark_fem.versions import check_firedrake

DONE, NUMERICS_FAILED, BAD_INPUT, NOT_CONVERGED = 0, 1, 2, 3


def main(arguments: Sequence[str] | None = None, out: TextIO | None = None) -> int:
    """Run the command that the arguments name, and return the exit status.

    The result or the help goes to `out`, which by default is standard output.
    """
    team, out = Team(), out or sys.stdout
    try:
        with redirect_stdout(out):
            flags = vars(build_parser().parse_args(arguments))
        command, as_json = flags.pop("command"), flags.pop("json", False)
        result = Listing() if command == "list" else _run(command, flags, team)
    except InputError as error:
        return team.fail(str(error), BAD_INPUT)
    except NumericalError as error:
        return team.fail(str(error), NUMERICS_FAILED)
    except MemoryError:
        return team.fail("Out of memory. Use a coarser mesh, or more machines.", NUMERICS_FAILED)
    except KeyboardInterrupt as interrupt:
        number = signal.SIGTERM if isinstance(interrupt, Terminated) else signal.SIGINT
        return team.fail(
            f"Stopped by {number.name}. Cycles saved with --out are kept.", 128 + number
        )
    except Exception as error:
        return team.fail(_unforeseen(error), NUMERICS_FAILED)
    text = json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result)
    if rank() == 0:
        encoding = out.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=out, flush=True)
    team.finish()
    if not getattr(result, "passed", True):
        return NUMERICS_FAILED
    return DONE if getattr(result, "converged", True) else NOT_CONVERGED


def _run(command: str, flags: dict[str, Any], team: Team) -> Any:
    """Call the job of a command with its flags as keyword arguments, and return the result."""
    for pairs in ("settings", "solver_parameters", "over"):
        if pairs in flags:
            flags[pairs] = dict(flags[pairs])
    limits = {k.removeprefix("limit_"): flags.pop(k) for k in list(flags) if k.startswith("limit_")}
    if limits:
        flags["limits"] = Limits(**limits)
    shown = not flags.pop("quiet", False)
    with counting_from_now(), output_to_stderr(), termination_as_interrupt(), progress(shown):
        with doing("starting Firedrake"), collector_paused():
            _import_firedrake()
            job = getattr(gark_fem, "sweep" if "over" in flags else command)
        team.start()
        try:
            with quick_collections():
                return job(**flags)
        except Exception as error:
            raise interrupt_behind(error) or error from error.__cause__


def _unforeseen(error: Exception) -> str:
    """Return the message for an error that no job is meant to raise."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"The job met something that is not supported, in {frame.filename}, line {frame.lineno} "
        f"({type(error).__name__}: {last_line(error)[:LONGEST_CAUSE]}). "
        "Call the job from Python to see the whole stack, and please report it."
    )


def _import_firedrake() -> None:
    """Import Firedrake with the flags hidden from PETSc, which would read them as its own."""
    check_firedrake()
    arguments, sys.argv = sys.argv, sys.argv[:1]
    try:
        import firedrake  # noqa: F401
    finally:
        sys.argv = arguments
    # PETSc would abort on a closed pipe, such as that to a ticker which a signal has ended first.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
