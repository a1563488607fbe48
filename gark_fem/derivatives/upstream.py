"""What Firedrake's own blocks on the tape have made the inputs of a solve from."""

from collections.abc import Iterator, Sequence

from pyadjoint import Block, get_working_tape
from pyadjoint.block_variable import BlockVariable

from gark_fem.fem.forms.conditions import leaves_of_jumps_in
from gark_fem.fem.functions import Coefficient
from gark_fem.fem.private.internals import evaluated_by
from gark_fem.fem.symbolic import expressions


def blocks_before(inputs: Sequence[Coefficient], last: type[Block]) -> list[Block]:
    """Return the blocks that some inputs come from, without going past one of the type `last`."""
    wanted, found = {each.block_variable for each in inputs}, []
    for block in reversed(list(get_working_tape().get_blocks())):
        if not isinstance(block, last) and wanted.intersection(block.get_outputs()):
            wanted.update(block.get_dependencies())
            found.append(block)
    return found


def movers_of_jumps(blocks: Sequence[Block]) -> Iterator[BlockVariable]:
    """Yield the variables that decide where something that a block has evaluated jumps."""
    for block in blocks:
        parts = [part for item in evaluated_by(block) for part in expressions(item)]
        leaves = {id(leaf) for part in parts for leaf in leaves_of_jumps_in(part)}
        yield from (each for each in block.get_dependencies() if id(each.output) in leaves)
