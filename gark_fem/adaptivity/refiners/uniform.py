"""The refiner of a convergence study: halve all cells and all steps."""

from gark_fem.adaptivity.meshes import halved
from gark_fem.adaptivity.state import Room, State
from gark_fem.discretization import Discretization


def refine(state: State, room: Room) -> Discretization:
    """Return the last discretization with every cell and every step halved."""
    return halved(state.last.discretization)
