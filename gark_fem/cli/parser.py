"""The commands and their flags. Each flag is a keyword argument of the job of the same name."""

import argparse
from typing import NoReturn

from gark_fem.cli.values import assignment, count, count_or_auto, listed_values, number
from gark_fem.errors import InputError

_JOBS = {
    "converge": "find the goal to a tolerance, by whatever is cheapest",
    "solve": "run forward and evaluate the goal",
    "gradient": "also differentiate the goal by the initial state and the parameters",
    "estimate": "also split the goal's error by source, physics, step and cell",
    "adapt": "refine in space and time until the goal's error is within a tolerance",
    "fit": "find the parameters that match measurements best, with both kinds of error",
    "optimize": "find the parameters for which the goal is least or largest",
    "study": "solve on three grids, for the observed order and the grid convergence index",
    "verify": "check the derivatives and the order in time on this problem",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]} (See {self.prog} --help.)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gark-fem",
        description="How wrong is the goal of a simulation, and which physics is to blame?",
        epilog="Exit status: 0 done, 1 the numerics failed, 2 bad input, 3 tolerance not reached.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        subparser.add_argument("--json", action="store_true", help="print one JSON object")
        return subparser

    for name, summary in _JOBS.items():
        subparser = command(name, summary)
        _add_run(subparser)
        searches = name in ("fit", "optimize")
        if searches:
            _add_search(subparser, name)
        if searches or name in ("estimate", "adapt", "converge", "study"):
            _add_estimation(subparser, has_estimators=not searches)
        if searches or name in ("adapt", "converge"):
            _add_adaptation(subparser, "each parameter" if searches else "the goal")
        if name == "converge":
            flag = {"type": listed_values, "action": "append", "metavar": "NAME=VALUE,VALUE"}
            subparser.add_argument("--sweep", dest="over", help="run for each of these", **flag)  # type: ignore[arg-type]
        if name == "study":
            subparser.add_argument("--resume", action="store_true", help="go on from --out")
        _add_limits(subparser)
    report = command("report", "rebuild the report of a saved run")
    report.add_argument("folder", metavar="DIR", help="a folder that --out wrote")
    command("list", "show the built-in problems and methods")
    return parser


def _add_run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", metavar="PROBLEM", help="a problem file, or the name of a built-in problem")
    pairs = {"type": assignment, "action": "append", "metavar": "NAME=VALUE"}
    add("--set", dest="settings", help="an argument of make_mesh or make_problem", **pairs)  # type: ignore[arg-type]
    add("--dt", type=number, help="the longest step, in place of the problem's")
    add("--local-tol", type=number, help="choose the steps, up to dt, by local error control")
    add("--method", help="such as ars222 or imex-gark2:alpha=0.5 (default: imex-gark2)")
    add("--mesh", metavar="FILE", help="a Gmsh file, in place of make_mesh")
    add("--solver", dest="solver_parameters", help="one of the solver_parameters", **pairs)  # type: ignore[arg-type]
    add("--out", metavar="DIR", help="save the run here, with its figures and report")
    add("--overwrite", action="store_true", help="replace a run that DIR already holds")
    add("--quiet", action="store_true", help="show no progress")


def _add_search(parser: argparse.ArgumentParser, job: str) -> None:
    add = parser.add_argument_group("search").add_argument
    add(
        "--vary",
        action="append",
        required=True,
        metavar="NAME[=LOW:HIGH],...",
        help="the parameters to find, with any bounds",
    )
    if job == "optimize":
        add("--maximize", action="store_true", help="make the goal largest, not least")
        add("--goal", metavar="NAME", help="the goal to optimize, if there are several")


def _add_estimation(parser: argparse.ArgumentParser, has_estimators: bool) -> None:
    add = parser.add_argument_group("estimation").add_argument
    if has_estimators:
        add("--estimator", metavar="secant|tangent|recovery", help="(default: secant)")
    add("--enrich", metavar="h|p", help="halve the cells, or raise the degree (default: by cost)")
    add(
        "--calibrate",
        action=argparse.BooleanOptionalAction,
        help="measure the rates of convergence on a third level (default: if that is cheap)",
    )


def _add_adaptation(parser: argparse.ArgumentParser, subject: str) -> None:
    add = parser.add_argument_group("adaptation").add_argument
    add("--tol", type=number, help=f"the absolute error allowed in {subject}")
    add("--rtol", type=number, help=f"the error allowed, relative to {subject}")
    add(
        "--refine",
        metavar="cells,steps,degree,method,shape",
        help="what may change (default: all, and cells,steps in adapt)",
    )
    add("--strategy", metavar="tolerance|percentile|uniform", help="(default: tolerance)")
    add("--slabs", type=count_or_auto, metavar="K|auto", help="give K slabs of time a mesh each")
    add("--max-cycles", type=count, metavar="N", help="stop after so many cycles")
    add("--max-dofs", type=count, metavar="N", help="stop rather than exceed so many dofs")
    add("--max-seconds", type=number, metavar="S", help="stop rather than exceed this wall time")
    add("--resume", action="store_true", help="go on from the last cycle saved in --out")


def _add_limits(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("limits").add_argument
    add("--limit-steps", type=count, metavar="N", help="refuse a run with more steps")
    add("--limit-dofs", type=count, metavar="N", help="refuse a run with more dofs")
    add("--limit-memory", type=number, metavar="GB", help="refuse a run that needs more per rank")
    add(
        "--limit-storage",
        type=number,
        metavar="GB",
        help="stages kept in memory per rank (an eighth of its limit); the rest on disk",
    )
