"""Every built-in tableau, and some of a user's own, for three physics of which one is implicit."""

import numpy as np

from gark_fem.methods import Tableau, catalogue, get_method
from gark_fem.stepping.plans.integrator import OneStep, bind

PHYSICS = ["diffusion", "advection", "reaction"]


def _is_tableau(name):
    return isinstance(bind(get_method(name), PHYSICS, PHYSICS[:1]), OneStep)


def random_tableau(seed):
    """Three partitions, with explicit, implicit and coupled stages and a weight of zero.

    Odd seeds give order 1. Even seeds are corrected to order 2: Σ_i b_i Σ_j A_ij = ½ in each block.
    """
    rng = np.random.default_rng(seed)
    sizes = rng.permutation([2, 2, 3])
    partition = np.repeat(range(3), sizes)
    turn = rng.permutation(len(partition))
    reads = (turn[:, None] > turn) | (rng.random((7, 7)) < 0.08) | np.diag(rng.random(7) < 0.5)
    reads[turn == 0] |= turn == 1  # the first two stages are coupled
    groups = [np.flatnonzero(partition == q) for q in range(3)]
    weights = [rng.dirichlet(np.full(size, 5.0)) for size in sizes]
    weights[np.argmax(sizes)] = rng.permutation([0.0, 0.4, 0.6])
    A = rng.uniform(0.1, 0.5, (7, 7)) * reads
    blocks = [[A[np.ix_(rows, columns)] for columns in groups] for rows in groups]
    if seed % 2 == 0:
        for b, row in zip(weights, blocks, strict=True):
            for block in row:
                block[np.argmax(b), 0] += (0.5 - b @ block.sum(axis=1)) / b.max()
    return Tableau(blocks, weights, name=f"random-{seed}")


HEUN_AND_MIDPOINTS = Tableau(
    A=[
        [[[1 / 2]], [[1 / 2, 0]], [[1 / 2]]],
        [[[0], [1]], [[0, 0], [1, 0]], [[0], [1]]],
        [[[1 / 2]], [[1 / 2, 0]], [[1 / 2]]],
    ],
    b=[[1], [1 / 2, 1 / 2], [1]],
    name="heun-and-midpoints",
)
# Douglas's splitting: two implicit partitions that are solved one after the other.
DOUGLAS = Tableau(
    A=[
        [[[0, 0], [1 / 2, 1 / 2]], [[0], [1]], [[0, 0], [1, 0]]],
        [0, 0, 0],
        [[[0, 0], [1 / 2, 1 / 2]], [[0], [1]], [[0, 0], [1 / 2, 1 / 2]]],
    ],
    b=[[1 / 2, 1 / 2], [1], [1 / 2, 1 / 2]],
    name="douglas",
)
EXPLICIT_MIDPOINT = Tableau([[0, 0], [1 / 2, 0]], [0, 1], name="zero-weight")
LOBATTO = Tableau(  # IIIA: an explicit stage, then two coupled ones
    [[0, 0, 0], [5 / 24, 1 / 3, -1 / 24], [1 / 6, 2 / 3, 1 / 6]],
    [1 / 6, 2 / 3, 1 / 6],
    name="lobatto",
)
OWN = [HEUN_AND_MIDPOINTS, DOUGLAS, EXPLICIT_MIDPOINT, LOBATTO, *map(random_tableau, range(4))]

METHODS = {
    **{info.name: info.name for info in catalogue() if _is_tableau(info.name)},
    "imex-gark2-alpha-1": "imex-gark2:alpha=1",
    "mr-imex2-three-partitions": "mr-imex2:fast=reaction,ratio=3",
    **{tableau.name: tableau for tableau in OWN},
}


def uneven_times(steps, end=1.0):
    """Steps that change smoothly, and on top of that are long and short by turns."""
    s = np.linspace(0, 1, steps + 1)
    s[1:-1:2] += 0.25 / steps
    return end * (s + 0.3 * s * (1 - s))
