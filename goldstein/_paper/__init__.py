"""The algorithms of Davis, Drusvyatskiy, Lee, Padmanabhan and Ye (arXiv:2112.06969).

    Algorithm 1   min_norm        min_norm.py
    Algorithm 2   ingd            outer_loop.py
    Algorithm 3   min_norm_cg     min_norm_cg.py
    Algorithm 4   by_bisection    oracles.py
    The oracle for any Lipschitz function: by_sampling, in oracles.py
    The hull Q_k: hull.py; and the projection on it by cvxpy: projection.py
    The worst-case counts of evaluations: bounds.py

Nothing here knows of units, constraints, penalties, journals or the accelerator. A comment that
begins "Departure" marks where the code leaves the paper; docs/theory.md has them by number.
"""

from goldstein._paper.hull import Hull, SegmentHull
from goldstein._paper.min_norm import min_norm
from goldstein._paper.min_norm_cg import min_norm_cg
from goldstein._paper.notation import (
    InnerLoop,
    InnerProductOracle,
    Oracle,
    Outcome,
    Segment,
    Stall,
    Step,
    Tolerance,
    start_hull,
)
from goldstein._paper.oracles import by_bisection, by_sampling, inner_product_oracle
from goldstein._paper.outer_loop import ingd
from goldstein._paper.vectors import in_ball

__all__ = [
    "Hull",
    "InnerLoop",
    "InnerProductOracle",
    "Oracle",
    "Outcome",
    "Segment",
    "SegmentHull",
    "Stall",
    "Step",
    "Tolerance",
    "by_bisection",
    "by_sampling",
    "in_ball",
    "ingd",
    "inner_product_oracle",
    "min_norm",
    "min_norm_cg",
    "start_hull",
]
