"""Checking that a CheckpointFile holds data and nothing that runs.

Firedrake keeps its tables of names as pickles, and each element as an expression to evaluate.
"""

import ast
import pickletools
import re
from pathlib import Path

import h5py

# Enough to build a dictionary of strings, and not enough to import or call anything.
_PLAIN_OPCODES = re.compile(
    r"PROTO|FRAME|STOP|MARK|EMPTY_DICT|SETITEMS?|MEMOIZE|(SHORT_)?BINUNICODE|(LONG_)?BIN(GET|PUT)"
)
_PLAIN_NODES = (ast.Expression, ast.Call, ast.keyword, ast.Constant, ast.Load)
_CONTAINERS = (ast.Tuple, ast.List, ast.Dict)
_ELEMENT_NAMES = re.compile(
    r"[A-Z]\w*Element|\w*Cell|vertex|interval|triangle|quadrilateral|tetrahedron|hexahedron"
)


def vet(path: Path) -> None:
    """Raises ValueError, or OSError if the file is cut short."""

    def visit(name: str, link: object) -> None:
        if not isinstance(link, h5py.HardLink):
            raise ValueError(f"{path.name} has a link to another place")
        attributes = file[name].attrs
        for key in attributes:
            pickled, evaluated = key.endswith(("_map", "_element")), key.endswith("_repr")
            if (pickled and not _is_plain_pickle(attributes[key].tobytes())) or (
                evaluated and not _is_element(attributes[key])
            ):
                raise ValueError(f"{path.name} holds code in {key}")

    with h5py.File(path, "r", locking=False) as file:
        links: list[tuple[str, object]] = []
        file.visititems_links(lambda *named: links.append(named))
        for named in links:
            visit(*named)


def _is_plain_pickle(data: bytes) -> bool:
    return all(_PLAIN_OPCODES.fullmatch(opcode.name) for opcode, *_ in pickletools.genops(data))


def _is_element(expression: str) -> bool:
    return all(
        _ELEMENT_NAMES.fullmatch(node.id)
        if isinstance(node, ast.Name)
        else isinstance(node, _PLAIN_NODES + _CONTAINERS)
        for node in ast.walk(ast.parse(expression, mode="eval"))
    )
