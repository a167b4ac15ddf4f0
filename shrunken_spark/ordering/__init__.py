"""Purchase orders: from a buyer's tables and a model's demand to a quantity for each series.

Other packages import from `api` alone. Inside, imports point down this list:

    orders   Today's orders, with their columns and notes. Start at `OrderDecider`.
    replay   The same policy run over past sales, to calibrate it and to backtest it.
    groups   Groups of lines that hold whole suppliers, and fit in one task.
    checks   Warnings about the buyer's tables.
    policy   The ordering policy for one chunk of series, which orders and replays share.
    demand   Each series' demand from the morning of the order on.
    inputs   The stock, the open orders, the terms and the order's date, as arrays.
    core     The mathematics, in NumPy alone: paths of demand, projected stock, the quantity.

docs/development.md says where a new constraint goes.
"""
