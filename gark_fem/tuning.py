"""The constants that steer adaptation and trust."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Every tuned constant of `reliability` and `adaptivity`. A switch keeps or drops a branch."""

    slowest_ratio: float = 0.75
    ratio_drift: float = 0.1
    cancellation: float = 0.1
    alternating_bar: float = 1.5
    unlike_bar: bool = True
    inferred_least_bar: float = 0.25
    inferred_bar: float = 0.4
    inferred_noise: float = 0.25
    inferred_cancellation: bool = True
    initial_ratio: bool = True
    earlier_time_order: bool = True
    earlier_space_ratio: bool = True
    stall_share: float = 0.02
    stall_gross: float = 0.1
    stall_growth: float = 3.0
    rounding_margin: float = 10.0
    negligible: float = 0.01
    minor: float = 0.1
    significant: float = 0.3
    solver_share: float = 0.5
    function_bar: float = 0.25
    listed_share: float = 1e-3
    listed: int = 64
    goal_scale: float = 3.0
    missed_share: float = 0.5
    time_pieces: int = 400
    sampling_dofs: tuple[int, ...] = (4_000, 80_000, 150_000)
    moments: int = 6
    damping: float = 3.0
    rounding: float = 1e-15
    reference_growth: float = 100.0
    stiffening: float = 20.0
    calibration_halvings: int = 5
    misfit: float = 0.03
    misfit_share: float = 0.1
    cheap_dofs: tuple[int, ...] = (100_000, 100_000, 40_000)
    cheap_work: float = 4e6
    decisive_dofs: tuple[int, ...] = (400_000, 200_000, 40_000)
    decisive_work: float = 1e8
    step_overhead: float = 1000.0
    calibrate_first: bool = True
    calibrate_doubted: bool = True
    sample_hidden: bool = True

    aim: float = 0.8
    close_aim: float = 0.9
    near: float = 2.5
    step_growth: float = 3.0
    reduced_order: float = 0.75
    observed_order: bool = True
    cost_growth: float = 24.0
    doubtful_cost_growth: float = 6.0
    smooth_reach: float = 3.0
    rough_reach: float = 1.5
    small_run: float = 20_000
    closure: float = 1.25
    floor_share: float = 0.5
    likely_bar: float = 0.2
    likely_cross: float = 0.25
    unsettled: float = 1.6
    longest_step: float = 1 / 8
    stable_share: float = 0.65
    rough_p_ratio: float = 0.4
    largest_ratio: float = 0.6
    rough_factor: float = 3.0
    coarsening_delay: float = 0.5
    grading: float = 0.2
    keep_needed: bool = True
    least_refinement: bool = True
    keep_local_steps: bool = True
    keep_cut_steps: bool = True
    signed_sum: bool = True
    refit_steps: bool = True
    equal_strides: bool = True
    worthwhile: float = 1.2
    fitting_attempts: int = 3
    room_share: float = 0.8
    zero_cycles: int = 4
    attempts: int = 40
    blind_attempts: int = 3
    retry_growth: float = 2000
    retry_steps: float = 20_000
    retry_waste: float = 20
    retry_cut: float = 4.0
    retry_harder: bool = True
    retry_wider: bool = True
    unstable_margin: float = 1.5
    slab_steps: float = 20
    slab_gain: float = 0.02
    slow_cost: float = 4
    ratio_change: int = 4
    largest_micro_steps: int = 64
    micro_step_history: bool = True
