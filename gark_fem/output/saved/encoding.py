"""Results as JSON with references to their bulk, and back.

Saved runs must open in every later version. So keys are only ever added, and a key that is added
is read with a default.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from gark_fem.adaptivity.decision import Comparison, Decision
from gark_fem.adaptivity.events import Event
from gark_fem.discretization import Change, Course, GoalCurve, PartialRun
from gark_fem.estimation.budget import Frame, Source, Window
from gark_fem.fem.functions import Field
from gark_fem.output.saved.store import Reader, Reference, Writer
from gark_fem.reliability.doubts import Doubt
from gark_fem.reliability.verdict import Budget, Verdict
from gark_fem.results import Derivative, Estimate, Gradient, Solution
from gark_fem.results.spots import Spot
from gark_fem.results.verification import IdentityCheck, OrderCheck, TaylorCheck, Verification
from gark_fem.stepping import TimeGrid
from gark_fem.text import Json

_PLAIN = ("goals", "method", "fields", "dofs", "cells", "warnings", "seconds")
_PLAIN_ESTIMATE = ("reference_goals", "estimator", "enrich")
_ROLES = ("jumps", "marks", "cuts", "events")
_CHECKS = {"taylor": TaylorCheck, "identity": IdentityCheck, "order": OrderCheck}


def encode(result: Solution | PartialRun, store: Writer) -> Reference:
    """Return a result as JSON. Its arrays, meshes and functions go into the store."""
    if isinstance(result, PartialRun):
        state = store.field(result.state)
        return {"kind": "partial", "time": result.time, "steps": result.steps, "state": state}
    data = {
        "kind": "solution",
        **{key: getattr(result, key) for key in _PLAIN},
        "grid": _encode_grid(result.grid, store),
        "meshes": [store.mesh(mesh) for mesh in result.meshes],
        "state": store.field(result.state),
        "peak_times": dict(result.peak_times),
        "locations": dict(result.locations),
        "spots": dict(result.spots),
        "curves": {name: _encode_arrays(each, store) for name, each in result.curves.items()},
        "readings": {name: _encode_arrays(each, store) for name, each in result.readings.items()},
        "changes": [asdict(change) for change in result.changes],
    }
    if isinstance(result, Gradient):
        data |= {"kind": "gradient", "gradients": _encode_gradients(result, store)}
    if isinstance(result, Verification):
        data |= {"kind": "verification", "checks": result.to_dict()["checks"]}
    if isinstance(result, Estimate):
        data |= {"kind": "estimate", **{key: getattr(result, key) for key in _PLAIN_ESTIMATE}}
        data |= {"events": [event.name for event in result.events]}
        data |= {"decision": result.decision and asdict(result.decision)}
        data |= _encode_budgets(result, store)
    return data


def decode(data: Reference, store: Reader) -> Solution | PartialRun:
    """Return the result that `encode` turned into `data`."""
    state = store.field(data["state"])
    if data["kind"] == "partial":
        return PartialRun(data["time"], data["steps"], state)
    members = {
        **{key: data[key] for key in _PLAIN},
        "grid": _decode_grid(data["grid"], store),
        "meshes": tuple(store.mesh(index) for index in data["meshes"]),
        "state": state,
        "peak_times": data.get("peak_times", {}),
        "locations": {name: tuple(place) for name, place in data.get("locations", {}).items()},
        "spots": {k: Spot(t, tuple(place)) for k, (t, place) in data.get("spots", {}).items()},
        "curves": {k: GoalCurve(**_arrays(v, store)) for k, v in data.get("curves", {}).items()},
        "readings": {k: Course(**_arrays(v, store)) for k, v in data.get("readings", {}).items()},
        "changes": tuple(_record(Change, entry) for entry in data.get("changes", ())),
    }
    if data["kind"] == "gradient":
        return Gradient(**members, **_decode_gradients(data["gradients"], store))
    if data["kind"] == "verification":
        for name, kind in _CHECKS.items():
            members[name] = [_record(kind, entry) for entry in data["checks"][name]]
        return Verification(**members)
    if data["kind"] == "estimate":
        members |= {key: data[key] for key in _PLAIN_ESTIMATE}
        members["decision"] = _decision(data["decision"]) if data.get("decision") else None
        return Estimate(**members, **_decode_budgets(data, store), events=_events(data))
    return Solution(**members)


def _encode_grid(grid: TimeGrid, store: Writer) -> Reference:
    roles = {role: getattr(grid, role) for role in _ROLES}
    whole = None if grid.whole is None else _encode_grid(grid.whole, store)
    return {"times": store.array(grid.times), "blur": grid.blur, "whole": whole, **roles}


def _decode_grid(data: Reference, store: Reader) -> TimeGrid:
    roles: Json = {role: _frozen(data.get(role, ())) for role in _ROLES}
    whole = _decode_grid(data["whole"], store) if data.get("whole") else None
    return TimeGrid(store.array(data["times"]), blur=data.get("blur", 0.0), whole=whole, **roles)


def _encode_arrays(record: GoalCurve | Course, store: Writer) -> Reference:
    """Return a dataclass of plain values and arrays. The latter go into the store."""
    return {
        name: store.field(value) if isinstance(value, np.ndarray) else value
        for name, value in vars(record).items()
    }


def _arrays(entry: Reference, store: Reader) -> Json:
    return {k: store.field(v) if isinstance(v, dict) else _frozen(v) for k, v in entry.items()}


def _encode_gradients(result: Gradient, store: Writer) -> Reference:
    def one(derivative: Derivative) -> Reference:
        return {
            "dual": store.field(derivative.dual),
            "l2_representative": store.field(derivative.l2_representative),
            "l2_norm": derivative.l2_norm,
        }

    return {
        goal: {
            "initial": one(result.by_initial[goal]),
            "parameters": {name: one(by) for name, by in result.by_parameters[goal].items()},
        }
        for goal in result.goals
    }


def _decode_gradients(data: Reference, store: Reader) -> Json:
    def one(entry: Reference) -> Derivative:
        dual, representative = store.field(entry["dual"]), store.field(entry["l2_representative"])
        return Derivative(dual, representative, entry["l2_norm"])

    return {
        "by_initial": {goal: one(entry["initial"]) for goal, entry in data.items()},
        "by_parameters": {
            goal: {name: one(by) for name, by in entry["parameters"].items()}
            for goal, entry in data.items()
        },
    }


class _ListsBySlab:
    """A list for each slab. The goals share their states, so a value is listed only once."""

    def __init__(self, slabs: int) -> None:
        self._lists: list[dict[int, tuple[int, Field]]] = [{} for _ in range(slabs)]

    def place(self, slab: int, value: Field) -> int:
        """Return the index of a value in its slab's list, and add it if it is new."""
        places = self._lists[slab]
        return places.setdefault(id(value), (len(places), value))[0]

    def lists(self) -> list[list[Field]]:
        return [[value for _, value in places.values()] for places in self._lists]


def _encode_budgets(result: Estimate, store: Writer) -> Reference:
    snapshots, indicators = (_ListsBySlab(len(result.grid.slabs)) for _ in range(2))

    def window(window: Window) -> Reference:
        cells = [
            [*by, indicators.place(window.slab, values)] for by, values in window.cells.items()
        ]
        steps = [window.steps.start, window.steps.stop]
        return {"slab": window.slab, "steps": steps, "cells": cells}

    def frame(frame: Frame) -> Reference:
        state, adjoint = (snapshots.place(frame.slab, f) for f in (frame.state, frame.adjoint))
        return {"time": frame.time, "slab": frame.slab, "state": state, "adjoint": adjoint}

    def one(budget: Budget) -> Reference:
        return {
            "verdict": asdict(budget.verdict),
            "doubt_kinds": [[type(each).__name__, each.remedy] for each in budget.verdict.doubts],
            "remainder": budget.remainder,
            "by_step": [[*by, store.array(steps)] for by, steps in budget.by_step.items()],
            "by_field": {name: _listed(parts) for name, parts in budget.by_field.items()},
            "by_region": {name: _listed(parts) for name, parts in budget.by_region.items()},
            "windows": [window(each) for each in budget.windows],
            "frames": [frame(each) for each in budget.frames],
        }

    return {
        "errors": {goal: one(budget) for goal, budget in result.errors.items()},
        "steering": {name: [goal, one(each)] for name, (goal, each) in result.steering.items()},
        "snapshots": [store.fields(values) for values in snapshots.lists()],
        "indicators": [
            store.cells(result.meshes[slab], columns) if columns else None
            for slab, columns in enumerate(indicators.lists())
        ],
    }


def _decode_budgets(data: Reference, store: Reader) -> Json:
    snapshots = [store.fields(reference) for reference in data["snapshots"]]
    indicators = [store.cells(reference) if reference else [] for reference in data["indicators"]]

    def window(entry: Reference) -> Window:
        columns = indicators[entry["slab"]]
        cells = {by: columns[k] for by, k in _by_source(entry["cells"]).items()}
        return Window(entry["slab"], range(*entry["steps"]), cells)

    def frame(entry: Reference) -> Frame:
        fields_of_slab = snapshots[entry["slab"]]
        return Frame(
            entry["time"],
            entry["slab"],
            fields_of_slab[entry["state"]],
            fields_of_slab[entry["adjoint"]],
        )

    def one(entry: Reference) -> Budget:
        return Budget(
            by_step={by: store.array(key) for by, key in _by_source(entry["by_step"]).items()},
            by_field={name: _by_source(parts) for name, parts in entry["by_field"].items()},
            by_region={k: _by_source(parts) for k, parts in entry.get("by_region", {}).items()},
            windows=[window(each) for each in entry["windows"]],
            frames=[frame(each) for each in entry["frames"]],
            remainder=entry["remainder"],
            verdict=_verdict(entry),
        )

    steering = data.get("steering", {})
    return {
        "errors": {goal: one(entry) for goal, entry in data["errors"].items()},
        "steering": {name: (goal, one(entry)) for name, (goal, entry) in steering.items()},
    }


def _events(data: Reference) -> tuple[Event, ...]:
    """Return a cycle's events. If they were not saved by name, they are found in its warnings."""
    names = data.get("events", [event.name for event in Event if event.value in data["warnings"]])
    return tuple(Event[name] for name in names)


def _decision(entry: Reference) -> Decision:
    comparisons = {name: Comparison(**each) for name, each in entry["comparisons"].items()}
    return replace(Decision(**entry), comparisons=comparisons)


def _verdict(entry: Reference) -> Verdict:
    """Return a saved verdict. A doubt whose kind is not saved or not known is a plain `Doubt`."""
    verdict = _record(Verdict, entry["verdict"])
    known = {k.__name__: k for k in Doubt.__subclasses__()}
    kinds = entry.get("doubt_kinds", [[None, None]] * len(verdict.doubts))
    pairs = zip(verdict.doubts, kinds, strict=True)
    return replace(
        verdict,
        doubts=tuple(known.get(kind, Doubt)(text, remedy) for text, (kind, remedy) in pairs),
    )


def _listed(parts: Mapping[Source, float]) -> list[list[object]]:
    return [[*by, part] for by, part in parts.items()]


def _by_source(triples: Sequence[Sequence[Any]]) -> dict[Source, Any]:
    return {Source(kind, name): value for kind, name, value in triples}


def _record(kind: Any, entry: Reference) -> Any:
    """Return a dataclass of plain values. A member that the entry lacks keeps its default."""
    return kind(**{f.name: _frozen(entry[f.name]) for f in fields(kind) if f.name in entry})


def _frozen(value: object) -> object:
    """Return the value with all its lists turned into tuples."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
