"""The mathematics of ordering, in NumPy alone. `planning.plan_orders` is the place to start.

It plans each line alone. `suppliers.py` and `budget/` then weigh the lines against one another.

Shapes: K series, P paths of demand, F policies that are planned side by side, and C checkpoints.
A checkpoint is a moment in a review at which the stock is charged its holding cost.
L counts a series' cohorts of stock, and G the points of a line's curves.
"""
