"""A switch for each of the solver's heuristics. `python -m benchmarks.heuristics` measures them.

None of them can make a certificate false: they only steer the search.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Settings:
    # The guess at the units.
    even_out_units: bool = True
    allow_for_chance_in_units: bool = True
    ignore_noisy_slopes: bool = True
    # The accelerator's steps.
    turn_first_step: bool = True
    activate_zero_variables: bool = True
    drop_wild_first_trial: bool = True
    try_long_step: bool = True
    backtrack_on_repeat: bool = True
    trust_tiny_steps: bool = True
    grow_patience: bool = True
    stop_when_settled: bool = True
    follow_curved_kinks: bool = True
    # Its model.
    restart_on_wrong_units: bool = True
    limit_metric_flatness: bool = True
    self_scale_metric: bool = True
    fade_far_planes: bool = True
    recognise_flat_pieces: bool = True
    # Under constraints.
    accept_by_lagrangian: bool = True
    correct_second_order: bool = True
    backtrack_on_overshoot: bool = True
    retire_lifted_planes: bool = True
    restart_model_if_infeasible: bool = True
    increase_penalty_on_straying: bool = True
    stall_on_huge_penalty: bool = True
    approach_by_least_squares: bool = True
    # The outer loop, and the remedies for a stall.
    double_several_steps: bool = True
    renew_stale_units: bool = True
    skip_middle_scales: bool = True
    shrink_perturbations: bool = True
    follow_the_gradients: bool = True
    probe_the_kinks: bool = True
    step_along_the_kinks: bool = True
    forget_after_sliding: bool = True
    round_tiny_variables: bool = True
    # Fits.
    interpolate_residuals: bool = True
    # The search by values.
    descend_by_ranks: bool = True
    fit_cross_terms: bool = True
    # The judge's probes.
    probe_plateaus: bool = True
    probe_valleys: bool = True
    ask_second_opinion: bool = True


_current = ContextVar("settings", default=Settings())  # noqa: B039


def current_settings() -> Settings:
    return _current.get()


@contextmanager
def switched_off(*names: str) -> Iterator[None]:
    """For the runs that begin in this block, on this thread."""
    token = _current.set(replace(_current.get(), **dict.fromkeys(names, False)))
    try:
        yield
    finally:
        _current.reset(token)
