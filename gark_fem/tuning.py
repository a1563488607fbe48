"""The constants that steer trust and adaptation.

`scripts/benchmarks/tuning.py` varies each of them over the tolerance benchmark.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """The constants that several parts of `reliability` and `adaptivity` share, or that were tuned.

    A "ratio" is the factor ρ by which one refinement multiplies the change of a goal.
    """

    # Error bars

    slowest_ratio: float = 0.75
    """A larger ratio is not taken for convergence."""
    luck: float = 0.025
    """A rest below this share of the indicators' magnitudes is taken for luck."""
    two_level_bar: float = 0.25
    """Without a third level, the rest is at least this share of the error."""
    cancellation: float = 0.1
    """It then also holds this share of what cancels between the cells or the steps."""
    erratic_margin: tuple[float, ...] = (3.0, 1.5)
    """The bar is this multiple of the erratic error that sampling shows, in time and in space."""
    rounding: float = 1e-14
    """The relative rounding error of a run is this much for every ten steps, and once more."""

    # Thresholds of the checks

    significant: float = 0.3
    """An error that the indicators miss raises a doubt if it exceeds this share of theirs."""
    minor: float = 0.1
    """Such an error is ignored below this share of the tolerance."""
    negligible: float = 0.01
    """A change below this share of the error or the tolerance says nothing about convergence."""
    resolved: float = 0.05
    """A state is resolved if a refinement changes it by less than this share of its variation."""
    noise_share: float = 0.5
    """Rounding and inexact solves may take this share of the tolerance."""
    missed_share: float = 0.5
    """If the cells or steps miss this share of a datum, the adjoint is no guide to its effect."""
    stiffening: float = 20.0
    """Two enrichments may shorten the longest stable step by this factor."""
    blow_up: float = 100.0
    """A reference that exceeds the computed state by this factor is unstable."""
    misfit: float = 0.03
    """A patch whose fit misses this share of the solution's range does not resolve it."""

    # What the checks may cost

    third_level_dofs: tuple[int, ...] = (400_000, 200_000, 40_000)
    """The most dofs of a third level in space, in one, two and three dimensions."""
    cheap_work: float = 4e6
    """A third level with up to so many dofs × steps is run for any estimate not yet trusted."""
    decisive_work: float = 1e8
    """One with up to so many is run in a cycle that may be the last."""
    hope: float = 3.0
    """A cycle may be the last if its bar would have to be at most so many times narrower than is
    likely. A test costs less than the cycle that it may save."""
    most_levels: int = 8
    """A goal that converges erratically is refined at most so often, while each run is cheap."""
    step_overhead: float = 1000.0
    """The Python of one step costs as much as so many dofs."""
    sampling_dofs: tuple[int, ...] = (4_000, 80_000, 150_000)
    """The most dofs of the mesh on which data is sampled, in one, two and three dimensions."""
    sampling_pieces: int = 400
    """Data is sampled in time with three Gauss points on each of so many pieces of the run."""
    least_pieces: int = 4
    """Each step has at least so many, because a jump can hide in a step however short."""
    sampling_times: int = 6
    """The data, the state and its modes are examined at so many times in a slab."""

    # Marking

    aim: float = 0.8
    """A cycle aims at this share of the tolerance, because to miss it costs one cycle more."""
    corrected_aim: float = 0.4
    """For the corrected goal it aims lower, because a bar is harder to predict than an error."""
    doubted_error: float = 3.0
    """What is in doubt is marked as if its error were so many tolerances."""
    reduced_order: float = 0.75
    """An observed order below this share of the expected one shows stiffness or roughness."""
    smooth_levels: float = 3.0
    """On a smooth, trusted solution, the cell indicators predict so many halvings ahead."""
    rough_levels: float = 1.5
    """On any other they predict so many."""
    closure: float = 2.5
    """Halving some tetrahedra adds this multiple of their children. Parts have shown 2 to 3.5."""
    cost_growth: float = 64.0
    """The work grows by at most this factor after a trusted cycle."""
    doubted_cost_growth: float = 9.0
    """A doubted run grows by at most this factor. It must allow for halving all cells in 3D."""

    # Degrees and methods

    highest_degree: tuple[int, ...] = (6, 5, 4)
    """No field is raised beyond this degree, in one, two and three dimensions."""
    degree_jump: int = 2
    """The degree rises by at most so much in a cycle."""
    order_gain: float = 0.1
    """On the same steps, each order more is expected to leave this share of the time error."""
    change_margin: float = 0.8
    """Another degree or method must be predicted to cost at most this share of the present."""
    cancelling: float = 3.0
    """Explicit and implicit physics balance if their time errors are so many times their sum."""

    # Stretched cells

    sharpening: float = 1.5
    """The shape is this power of the Hessian. The error in the value asks for 1, and that in the
    gradient at a straight front for 2."""
    most_stretch: float = 50.0
    """No cell is asked to be more than so many times as long as it is wide."""
    edge_growth: float = 2.0
    """After a trusted cycle, an edge may be so many times the longest that was there."""
    longest_edge: float = 0.1
    """No edge is longer than this share of the domain's diagonal, so that data stays in view."""
    size_gradation: float = 2.5
    """An edge exceeds its neighbour by at most this factor."""
    remeshed_misfit: float = 1.3
    """The cells that the remesher makes miss their shape by this factor."""
    remeshing_work: float = 2e5
    """To choose the shapes and remesh costs as much as a cycle with so many dofs × steps."""

    # Steps, slabs and micro-steps

    step_growth: float = 3.0
    """A step grows by at most this factor in a cycle."""
    longest_step: float = 0.125
    """No step grows beyond this share of the run."""
    grading: float = 0.2
    """A step exceeds its neighbour by at most this share, which suits BDF up to order 5."""
    forgetting: float = 0.25
    """If all other steps hold less than this share of the last one's error, only its end is cut."""
    steep_grading: float = 0.7
    """A one-step method then approaches that end with this grading."""
    stable_share: float = 0.65
    """Steps aim at this share of the stable limit. Rounding them by up to √2 stays below it."""
    factorisation_steps: float = 10.0
    """On a large mesh, a factorisation costs about 30 solves, or so many steps."""
    slab_steps: float = 20.0
    """Assembling, factorising and projecting cost a slab as much as so many steps."""
    slab_gain: float = 0.02
    """One more slab must save this share of the work."""
    slow_cost: float = 4.0
    """The slow physics of a multirate step cost as much as so many micro-steps."""
    micro_step_growth: int = 4
    """The number of micro-steps grows by at most this factor in a cycle."""
    most_micro_steps: int = 64
    """It does not grow beyond this, because the tableau's size is its square."""

    # Giving up

    retries: int = 40
    """A cycle that fails is tried at most so many times."""
    short_run: int = 50
    """For the next two limits, a run counts as having at least so many planned steps."""
    retry_growth: float = 2000.0
    """Retries may multiply the planned steps by this factor."""
    retry_waste: float = 40.0
    """Failed attempts may take this multiple of the planned steps in all."""
    retry_cut: float = 4.0
    """A step that fails is divided into so many."""
    telling_cycles: int = 4
    """So many cycles in a row show that a goal is zero, or that it has no limit."""
    limit_margin: float = 0.8
    """A cycle aims at this share of the room that `max_dofs` or `max_seconds` leaves. With less
    room than its inverse, no further cycle is worthwhile."""
