"""A paragraph on the method and the numerical uncertainty, fit for a paper."""

from collections.abc import Iterator, Sequence

from gark_fem.results.summary import corrected
from gark_fem.text import Json, counted, with_bar

ESTIMATED = (
    "The discretization error was estimated with dual-weighted residuals from the discrete "
    "adjoint, and extrapolated to the limit."
)
BARS = "The uncertainties are estimates of the numerical error alone, and no rigorous bounds."


def statement(data: Json, run: Json) -> str:
    """Return the paragraph for a result's JSON."""
    sentences = [_method(data, run)]
    if "error" not in data:
        return " ".join([*sentences, "The discretization error was not estimated."])
    sentences.append(ESTIMATED)
    if len(data.get("cycles", ())) > 1:
        sentences.append(f"The discretization was refined in {len(data['cycles'])} cycles.")
    sentences += _parameters(data) if "parameters" in data else ()
    skipped = {*data.get("parameters", ()), *data.get("measurements", ())}
    for name, entry in data["goals"].items():
        sentences += _goal(name, entry, data["curves"].get(name)) if name not in skipped else ()
    if any(entry["skipped_checks"] for entry in data["goals"].values()):
        sentences.append("Some checks of the estimate were left out.")
    return " ".join([*sentences, BARS])


def sweep_statement(entries: Sequence[Json], run: Json) -> str:
    """Return the paragraph for the runs of a sweep."""
    met = sum(entry["converged"] for entry in entries)
    kinds = {"tol": "", "rtol": " relative"}
    given = run["arguments"]
    asked = " or ".join(f"{given[key]:g}{kind}" for key, kind in kinds.items() if key in given)
    return (
        f"We solved {counted(len(entries), 'case')} with {_software(run)}, each on its own "
        f"adapted discretization. {ESTIMATED} In {met} of them, the corrected results have an "
        f"uncertainty of at most {asked}. {BARS}"
    )


def _software(run: Json) -> str:
    return f"gark-fem {run['versions'].get('gark-fem', '')}".strip()


def _method(data: Json, run: Json) -> str:
    means = []
    if data["cells"]:
        degrees = " and ".join(map(str, sorted(set(data["degrees"].values()))))
        means.append(
            f"Firedrake's finite elements of degree {degrees} on {counted(data['cells'], 'cell')} "
            f"({counted(data['dofs'], 'unknown')})"
        )
    if not data["steady"]:
        means.append(f"{counted(data['steps'], 'step')} of the time integrator {data['method']}")
    return f"The equations were solved in {_software(run)}, with {' and '.join(means)}."


def _parameters(data: Json) -> Iterator[str]:
    is_fit = data["search"] == "fit"
    yield (
        "The parameters are a local minimum of the weighted sum of squared misfits."
        if is_fit
        else f"The parameters are a local {data['search']} of the quantity of interest."
    )
    for name, each in data["parameters"].items():
        if not each["trusted"]:
            yield f"The value of {name} could not be determined reliably."
            continue
        noise = each["standard_error"]
        yield (
            f"Corrected for the discretization, {name} is "
            f"{with_bar(each['value'], each['error_bar'])}"
            + (f", on its {each['bound']} bound" if each["bound"] else "")
            + ("." if noise is None else f", with a standard error of {noise:.2g} from the noise.")
        )


def _goal(name: str, entry: Json, curve: Json | None) -> Iterator[str]:
    subject = "the quantity of interest" if name == "goal" else f"“{name}”"
    if entry.get("gci") is not None:
        yield (
            f"On three grids with a refinement ratio of 2, {subject} has the observed order "
            f"{entry['order']:.2f}, and a fine-grid convergence index of {100 * entry['gci']:.2g}% "
            "(Celik et al., 2008)."
        )
    elif entry.get("behaviour"):
        yield f"For {subject}, three grids are {entry['behaviour']}, and give no convergence index."
    if not entry["trusted"]:
        yield f"The estimate for {subject} failed its checks, so no uncertainty can be stated."
    elif curve:
        yield f"Each corrected value of {subject} is uncertain by at most {entry['error_bar']:.2g}."
    else:
        yield f"The corrected value of {subject} is {corrected(entry)}."
