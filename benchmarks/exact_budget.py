"""The best use of a budget, by an exact solver."""

from __future__ import annotations

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

# The solver stops once its best choice is within this share of its upper bound.
_GAP = 1e-3


def best_saving(
    values: list[np.ndarray],
    savings: list[np.ndarray],
    budget: float,
    suppliers: np.ndarray | None = None,
    minimums: np.ndarray | None = None,
    least_spending: float = 0,
) -> float:
    """A tight upper bound on what one choice for each line saves. NaN if none spends enough.

    values, savings: for each line, those of every quantity that it may order.
    suppliers: (lines,), numbered from 0. minimums: (suppliers,).
    """
    line = np.repeat(np.arange(len(values)), [len(choices) for choices in values])
    value = np.concatenate(values)
    if suppliers is None or minimums is None:
        suppliers, minimums = np.zeros(len(values), dtype=int), np.zeros(1)
    # The variables are a flag for each choice, and then one for each supplier that gets an order.
    no_supplier = np.zeros(len(minimums))
    one_choice = np.hstack(
        [line == np.arange(len(values))[:, None], np.zeros((len(values), len(minimums)))]
    )
    by_supplier = value * (suppliers[line] == np.arange(len(minimums))[:, None])
    constraints = [
        LinearConstraint(one_choice, 1, 1),
        LinearConstraint(np.append(value, no_supplier), least_spending, budget),
        LinearConstraint(np.hstack([by_supplier, -np.diag(minimums)]), lb=0),
        LinearConstraint(np.hstack([by_supplier, -budget * np.eye(len(minimums))]), ub=0),
    ]
    costs = -np.append(np.concatenate(savings), no_supplier)
    options = {"mip_rel_gap": _GAP}
    result = milp(
        costs, constraints=constraints, integrality=1, bounds=Bounds(0, 1), options=options
    )
    return -result.mip_dual_bound if result.success else np.nan
