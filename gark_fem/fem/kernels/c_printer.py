"""The C source of a Loopy kernel that is a plain nest of loops.

Loopy can schedule loops over any polyhedron, and spends a third of a second on each kernel. The
kernels of finite elements need none of that: their loops have fixed lengths, and their statements
have one order. Those are printed here as they stand. Anything else raises `NotPlainError`.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite, prod

import loopy
import numpy as np
from loopy.symbolic import SubArrayRef, TypeCast
from loopy.types import OpaqueType
from pymbolic import primitives

HEADERS = "".join(f"#include <{name}.h>\n" for name in ("math", "petsc", "stdbool", "stdint"))
TYPES = {"float64": "double", "bool": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}_t" for sign in ("", "u") for bits in (8, 32, 64)
}
FUNCTIONS = {"abs": "fabs", "min": "fmin", "max": "fmax"} | {
    name: name
    for name in "pow sqrt exp log erf sin cos tan asin acos atan atan2 sinh cosh tanh".split()  # noqa: SIM905
}
OPERATORS = {
    primitives.Sum: " + ",
    primitives.Product: " * ",
    primitives.LogicalAnd: " && ",
    primitives.LogicalOr: " || ",
}
CELLS = "n"
"""The index of the outermost loop of a wrapper, which runs from its `start` to its `end`."""


class NotPlainError(Exception):
    """A kernel holds something that only Loopy can translate."""


class CPrinter:
    """The printer of one kernel as a C function.

    `calls` gives the arguments of each function that the kernel calls and does not define.
    """

    def __init__(
        self, kernel: loopy.LoopKernel, calls: Mapping[str, Sequence[object]] | None = None
    ) -> None:
        self._kernel, self._calls = kernel, calls or {}
        self._variables = {**kernel.arg_dict, **kernel.temporary_variables}
        self._domains = {k: domain for domain in kernel.domains for k in domain.get_var_dict()}

    def function(self) -> str:
        kernel = self._kernel
        arguments = ", ".join(map(self._argument, kernel.args))
        body = [*map(self._temporary, kernel.temporary_variables.values()), *self._loops()]
        return f"void {kernel.name}({arguments})\n{{\n" + "\n".join(body) + "\n}\n"

    def _argument(self, argument: loopy.KernelArgument) -> str:
        if isinstance(argument, loopy.ValueArg):
            return f"{_type(argument)} {argument.name}"
        constant = "" if argument.name in self._kernel.get_written_variables() else "const "
        return f"{constant}{_type(argument)} *__restrict__ {argument.name}"

    def _temporary(self, variable: loopy.TemporaryVariable) -> str:
        """Return a declaration. A table is static, so that it is not copied for every cell."""
        declared = f"{_type(variable)} {variable.name}"
        declared += f"[{_size(variable.shape)}]" if variable.shape else ""
        if variable.initializer is None:
            return f"{declared};"
        values = ", ".join(map(_number, np.ravel(variable.initializer).tolist()))
        return f"static const {declared} = {{ {values} }};"

    def _loops(self) -> Iterator[str]:
        """Yield the statements. Successive ones share the loops that they have in common.

        A loop may be opened again, unless a statement would then miss one that it depends on.
        """
        opened: list[str] = []
        earlier = self._kernel.id_to_insn
        for statement in self._ordered():
            while not statement.within_inames.issuperset(opened):
                opened.pop()
                yield "}"
            missing = statement.within_inames.difference(opened)
            is_torn = any(missing & earlier[k].within_inames for k in statement.depends_on)
            if is_torn or not missing <= self._domains.keys():
                raise NotPlainError
            for index in (k for k in self._domains if k in missing):
                opened.append(index)
                yield f"for (int64_t {index} = {self._range(index)}; ++{index}) {{"
            yield self._statement(statement)
        yield "}" * len(opened)

    def _ordered(self) -> Iterator[loopy.InstructionBase]:
        """Yield each statement after those that it depends on, and otherwise in the given order."""
        waiting, done = list(self._kernel.instructions), set[str]()
        while waiting:
            place = next((i for i, k in enumerate(waiting) if k.depends_on <= done), None)
            if place is None:
                raise NotPlainError
            done.add(waiting[place].id)
            yield waiting.pop(place)

    def _range(self, index: str) -> str:
        domain = self._domains[index]
        if index == CELLS and domain.get_var_dict().keys() == {CELLS, "start", "end"}:
            return f"start; {index} < end"
        values = domain.to_set()
        if len(domain.get_var_dict()) > 1 or not values.is_box():
            raise NotPlainError
        return f"{values.dim_min_val(0)}; {index} <= {values.dim_max_val(0)}"

    def _statement(self, statement: loopy.InstructionBase) -> str:
        if statement.predicates:
            raise NotPlainError
        if isinstance(statement, loopy.Assignment):
            return f"{self._value(statement.assignee)} = {self._value(statement.expression)};"
        if isinstance(statement, loopy.CInstruction) and not statement.code.strip():
            return ""
        if not isinstance(statement, loopy.CallInstruction):
            raise NotPlainError
        name = statement.expression.function.name
        if name not in self._calls and not name.startswith("MatSetValues"):
            raise NotPlainError
        arguments = self._calls.get(name, statement.expression.parameters)
        return f"{name}({', '.join(map(self._value, arguments))});"

    def _value(self, node: object, zeros: Sequence[object] = ()) -> str:
        """Return an expression, in which the indices `zeros` count as 0."""
        match node:
            case primitives.Variable():
                return "0" if node in zeros else node.name
            case primitives.Subscript():
                return self._entry(node, zeros)
            case SubArrayRef():
                return f"&{self._entry(node.subscript, node.swept_inames)}"
            case _ if type(node) in OPERATORS:
                parts = (self._value(part, zeros) for part in _flattened(node))
                return f"({OPERATORS[type(node)].join(parts)})"
            case primitives.Quotient():
                above, below = self._value(node.numerator), self._value(node.denominator)
                return f"((double) {above} / {below})"
            case primitives.Comparison():
                return f"({self._value(node.left)} {node.operator} {self._value(node.right)})"
            case primitives.LogicalNot():
                return f"!{self._value(node.child)}"
            case primitives.If():
                test, then, other = map(self._value, (node.condition, node.then, node.else_))
                return f"({test} ? {then} : {other})"
            case primitives.Call() if getattr(node.function, "name", None) in FUNCTIONS:
                arguments = ", ".join(map(self._value, node.parameters))
                return f"{FUNCTIONS[node.function.name]}({arguments})"
            case TypeCast():
                return f"({_c_type(node.type)}) {self._value(node.child)}"
        return _number(node)

    def _entry(self, node: primitives.Subscript, zeros: Sequence[object]) -> str:
        """Return an entry of an array, whose last index runs fastest."""
        name, indices = node.aggregate.name, node.index_tuple
        shape = self._variables[name].shape
        if not isinstance(shape, tuple) or len(shape) != len(indices):
            raise NotPlainError
        if not indices:
            return name if name in self._kernel.temporary_variables else f"{name}[0]"
        terms = [
            f"{_size(shape[k + 1 :])} * {self._value(index, zeros)}"
            for k, index in enumerate(indices)
        ]
        offset = " + ".join(terms)
        if "(double)" in offset or any(f"{function}(" in offset for function in FUNCTIONS.values()):
            raise NotPlainError  # C's functions give no whole numbers.
        return f"{name}[{offset}]"


def _flattened(node: primitives.ExpressionNode) -> Iterator[object]:
    """Yield the operands of an operation, and of those of the same kind within it."""
    for child in node.children:
        yield from _flattened(child) if type(child) is type(node) else [child]


def _number(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, int | float) or not isfinite(value):
        raise NotPlainError
    text = repr(value if isinstance(value, float) else int(value))
    return f"({text})" if text.startswith("-") else text


def _size(shape: Sequence[object]) -> int:
    lengths = [int(k) for k in shape if isinstance(k, int | np.integer)]
    if len(lengths) < len(shape):
        raise NotPlainError
    return prod(lengths)


def _type(variable: loopy.KernelArgument | loopy.TemporaryVariable) -> str:
    return _c_type(variable.dtype)


def _c_type(dtype: object) -> str:
    if isinstance(dtype, OpaqueType):
        return str(dtype.name)
    if (name := str(getattr(dtype, "numpy_dtype", None))) not in TYPES:
        raise NotPlainError
    return TYPES[name]
