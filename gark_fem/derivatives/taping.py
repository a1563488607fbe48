"""A whole solve as one block on pyadjoint's tape."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np
from firedrake import Cofunction, Constant, Function
from pyadjoint import AdjFloat, Block, get_working_tape
from pyadjoint.block_variable import BlockVariable

from gark_fem.derivatives.gradient import jump_warnings
from gark_fem.derivatives.jumps import moved_by_control, refuse_moving_jumps
from gark_fem.derivatives.sources import Source, written_numbers
from gark_fem.derivatives.upstream import blocks_before, movers_of_jumps
from gark_fem.discretization import Discretization, ForwardRun
from gark_fem.errors import InputError, NumericalError
from gark_fem.fem.functions import Coefficient, dump, is_uniform
from gark_fem.fem.model import MeshModel
from gark_fem.fem.problem.checks import checked
from gark_fem.fem.problem.inputs import Inputs, holding, pull_back, push_forward, values_of
from gark_fem.fem.problem.times import deciding_times, leaves_of_times
from gark_fem.results import Solution
from gark_fem.results.conversion import solution_of
from gark_fem.stepping import Parameters, Values, accumulate, response, sensitivity

Relevant = Sequence[tuple[int, BlockVariable]]
"""Pairs of index and block variable."""
Outputs = list[AdjFloat | Function]


class SolveBlock(Block):
    """The map from the Functions that a problem reads to its goals and, last, its final state.

    The Constants and the mesh are dependencies too, so that a recomputation sees their values at
    the time of the solve, and a derivative by one is refused rather than silently zero. So is all
    that sets a time of the problem.
    """

    def __init__(self, discretization: Discretization, source: Source) -> None:
        """Solve the problem as the user wrote it. Annotation must be off until `record`."""
        super().__init__()
        problem = source.problem
        self._discretization, self._mesh = discretization, problem.mesh
        self._inputs = Inputs(problem)
        self._varied: set[int] = set()
        before = blocks_before(self._inputs.coefficients, SolveBlock)
        self._movers = list(movers_of_jumps(before))
        written = written_numbers(checked(problem), before, SolveBlock)
        times = [each for each in deciding_times(problem) if isinstance(each, AdjFloat)]
        self._numbers = [*source.numbers, *written, *times]
        self._leaves_of_times = leaves_of_times(problem)
        self._times: dict[int, Values] = {}
        """The value of each dependency that sets a time, by its place."""
        self._solve(self._inputs.coefficients, watch=True)

    def solution(self, remade: bool) -> Solution:
        """Return the untaped result. `remade` says whether a make_problem made the problem."""
        self._run.warnings += self._discretization.model.warnings
        self._run.warnings += jump_warnings(
            self._run.trajectory.solvers(-1).system, self._model.problem
        )
        has_fields = not all(map(is_uniform, self._inputs.coefficients))
        if remade and has_fields and set(self._discretization.meshes) != {self._mesh}:
            self._run.warnings.append(
                "On the tape, the Functions of make_problem are interpolated from the first mesh "
                "to the others instead of being made anew, so the goal can differ from that of "
                "an untaped solve."
            )
        return solution_of(self._run.record())

    def record(self, solution: Solution) -> Solution:
        """Add the block to the tape, and return the solution with its goals and state taped."""
        for each in (*self._inputs.coefficients, *self._leaves_of_times):
            if isinstance(each, Constant) and _changed_off_tape(each):
                each.create_block_variable()
        for each in (*self._inputs.coefficients, self._mesh, *self._numbers):
            self.add_dependency(each)
        for place, leaf in enumerate(self._leaves_of_times, len(self.get_dependencies())):
            self.add_dependency(leaf)
            self._times[place] = values_of(_copy(leaf, leaf.block_variable.saved_output))
        get_working_tape().add_block(self)
        goals = {name: AdjFloat(value) for name, value in solution.goals.items()}
        outputs: Outputs = [*goals.values(), solution.state]
        for output in outputs:
            self.add_output(output.create_block_variable())
        return replace(solution, goals=goals)

    def __str__(self) -> str:
        return f"gark_fem.solve({self._discretization.method.name})"

    def prepare_recompute_component(
        self, inputs: list[Coefficient], relevant_outputs: Relevant
    ) -> Outputs:
        pairs = enumerate(zip(self.get_dependencies(), inputs, strict=True))
        self._require_functions(
            [k for k, (old, new) in pairs if isinstance(old.output, AdjFloat) and old.output != new]
        )
        self._require_functions([k for k in self._times if self._has_moved(k, inputs[k])])
        self._update(self._input_values(inputs))
        solution = solution_of(self._run.record())
        return [*map(AdjFloat, solution.goals.values()), solution.state]

    def recompute_component(
        self, inputs: object, variable: BlockVariable, idx: int, prepared: Outputs
    ) -> AdjFloat | Function:
        return prepared[idx]

    def prepare_evaluate_tlm(
        self,
        inputs: list[Coefficient],
        tlm_inputs: list[Function | None],
        relevant_outputs: Relevant,
    ) -> Outputs:
        moved = [k for k, direction in enumerate(tlm_inputs) if direction is not None]
        self._require_functions(moved)
        _refuse_movers([each for each in self._movers if each.tlm_value is not None])
        self._update(self._input_values(inputs), moved)
        run, coefficients = self._run.trajectory, self._inputs.coefficients
        directions = {
            _name(k): push_forward(_copy(coefficients[k], tlm_inputs[k]), self._parameter(k))
            for k in moved
        }
        found = response(run, run.solvers(0).system.zeros(), directions)
        _require_finite([*found.goals.values(), found.state.norm()])
        state = run.slabs.function(len(run.ends) - 1, found.state)  # type: ignore[attr-defined]
        return [*map(AdjFloat, found.goals.values()), state]

    def evaluate_tlm_component(
        self,
        inputs: object,
        tlm_inputs: object,
        variable: BlockVariable,
        idx: int,
        prepared: Outputs,
    ) -> AdjFloat | Function:
        return prepared[idx]

    def prepare_evaluate_adj(
        self,
        inputs: list[Coefficient],
        adj_inputs: list[Cofunction],
        relevant_dependencies: Relevant,
    ) -> dict[int, Cofunction]:
        self._require_functions(
            [k for k, variable in relevant_dependencies if variable.is_control_dependent]
        )
        _refuse_movers([each for each in self._movers if each.is_control_dependent])
        wanted = [
            k
            for k, variable in relevant_dependencies
            if isinstance(variable.output, Function) and k not in self._times
        ]
        self._update(self._input_values(inputs), wanted)
        found = self._gradient(adj_inputs[:-1], adj_inputs[-1])
        duals = {
            k: pull_back(found[_name(k)], self._parameter(k), self._inputs.coefficients[k])
            for k in wanted
            if _name(k) in found
        }
        _require_finite([dump(dual).norm() for dual in duals.values()])
        return duals

    def evaluate_adj_component(
        self,
        inputs: object,
        adj_inputs: object,
        variable: BlockVariable,
        idx: int,
        prepared: dict[int, Cofunction],
    ) -> Cofunction | None:
        return prepared.get(idx)

    def prepare_evaluate_hessian(self, *arguments: object) -> NoReturn:
        raise InputError(
            "gark_fem.solve has first derivatives only, so there is no Hessian through it. "
            "Use an optimiser that needs none, such as L-BFGS-B."
        )

    def _gradient(self, weights: list[float | None], by_state: Cofunction | None) -> Parameters:
        """Return the gradient of the weighted outputs by the varied inputs.

        It takes one sweep for each goal that is used. The first also carries the state's adjoint.
        """
        run = self._run.trajectory
        pairs = zip(run.goals, weights, strict=True)
        scales = {goal: float(weight) for goal, weight in pairs if weight}
        seed = None if by_state is None else dump(by_state, run.ends[-1])
        total: Parameters = {}
        for goal, scale in (scales or {next(iter(run.goals)): 0.0}).items():
            accumulate(total, sensitivity(run, goal, scale=scale, seed=seed).parameters)
            seed = None
        return total

    def _solve(self, values: list[Coefficient], watch: bool = False) -> None:
        pairs = zip(self._inputs.coefficients, values, strict=True)
        copies = [_copy(coefficient, value) for coefficient, value in pairs]
        model = self._model_of(copies)
        self._run = ForwardRun(
            replace(self._discretization, model=model), keep_stages=True, watch=watch
        )
        self._copies, self._model = copies, model

    def _update(self, values: list[Coefficient], varied: Sequence[int] | None = None) -> None:
        """Make sure that the run is for these values, and has derivatives by the `varied` inputs.

        Each derivative costs an assembly a stage, so only those that were asked for are formed.
        """
        grown = not self._varied.issuperset(varied or ())
        self._varied.update(varied or ())
        if varied is None or not self._was_solved_for(values):
            self._solve(values)
        elif grown:
            self._model = self._model_of(self._copies)
            self._run.trajectory.slabs = replace(self._discretization, model=self._model).spaces()
        if varied is not None:
            labels = {_name(k): self._inputs.coefficients[k].name() for k in self._varied}
            discretization = replace(self._discretization, model=self._model)
            refuse_moving_jumps(discretization, self._run.trajectory, labels, is_taped=True)

    def _input_values(self, inputs: list[Coefficient]) -> list[Coefficient]:
        """Return the values of the inputs other than the mesh.

        A checkpointing schedule may have cleared an input, and pyadjoint then hands over the
        user's Function with whatever it holds now. The copy from the last solve is the right value.
        """
        triples = zip(self.get_dependencies(), inputs, self._copies, strict=False)
        return [copy if source.checkpoint is None else value for source, value, copy in triples]

    def _has_moved(self, place: int, value: Coefficient) -> bool:
        """Return whether a dependency that sets a time has another value than it was taped with."""
        source = self.get_dependencies()[place]
        return source.checkpoint is not None and not np.array_equal(
            values_of(_copy(source.output, value)), self._times[place]
        )

    def _was_solved_for(self, values: list[Coefficient]) -> bool:
        """Return whether the last solve was for these values. Collective."""
        same = [
            np.array_equal(solved.data_ro, given.data_ro)
            for copy, value in zip(self._copies, values, strict=True)
            for solved, given in zip(copy.dat, _copy(copy, value).dat, strict=True)
        ]
        return not self._mesh.comm.allreduce(not all(same))

    def _model_of(self, copies: list[Coefficient]) -> MeshModel:
        problem = self._inputs.problem(copies, {_name(k): k for k in sorted(self._varied)})
        model = self._discretization.model
        assert isinstance(model, MeshModel)
        return model.like(problem)

    def _parameter(self, place: int) -> Function:
        return self._model.problem.parameters[_name(place)]

    def _require_functions(self, places: list[int]) -> None:
        if self._times.keys() & places:
            raise InputError(
                "A control moves a time in `t_span`, `window` or `at`, but the times stay fixed on "
                "the tape. Take it out of the controls, or scale the time so that the control "
                "becomes a factor of the physics."
            )
        for output in (self.get_dependencies()[k].output for k in places):
            if isinstance(output, Constant):
                raise InputError(
                    "A control reaches gark_fem.solve through a Constant, which Firedrake cannot "
                    'differentiate by. Use Function(FunctionSpace(mesh, "R", 0)) in its place.'
                )
            if isinstance(output, AdjFloat):
                raise InputError(
                    f"A control reaches gark_fem.solve through the AdjFloat {float(output):g}, "
                    "which the problem keeps only as a plain number. Use "
                    'Function(FunctionSpace(mesh, "R", 0)).assign(number) in its place.'
                )
            if output is self._mesh:
                raise InputError(
                    "A control moves the mesh, but gark_fem.solve has no shape derivatives. "
                    "Write the deformation into the forms on a fixed mesh."
                )


def _refuse_movers(movers: list[BlockVariable]) -> None:
    if movers:
        what = "a jump in the expression from which a Function of the problem was made"
        raise moved_by_control(what)


def _name(place: int) -> str:
    return f"input {place}"


def _copy(like: Coefficient, value: Coefficient | float) -> Coefficient:
    """Return a new coefficient of the same kind as `like`, which holds a value.

    pyadjoint may hand over a number, or a Function in "R", for a field assigned from one.
    """
    if isinstance(like, Constant):
        return holding(like, values_of(value))
    return Function(like.function_space()).assign(value)


def _changed_off_tape(constant: Constant) -> bool:
    saved = constant.block_variable.saved_output
    return not np.array_equal(values_of(saved), values_of(constant))


def _require_finite(sizes: list[float]) -> None:
    if not np.all(np.isfinite(sizes)):
        raise NumericalError(
            "A derivative of gark_fem.solve is not finite. Check that the physics and the goal "
            "have derivatives at the computed states: a root or a power has none at zero."
        )
