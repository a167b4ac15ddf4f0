"""The mathematics of the pooled forecast, in NumPy alone.

A forecast is a mean and a width (the expected absolute residual) for one series and period.
`training.train` fits a `Forecaster`, which forecasts a panel in these steps:

1. `history` puts each series in units of its own size.
2. `effects` and `factors` give what the calendar and the `covariates` multiply demand by.
   `holiday_effects` and `own_holidays` add the holidays, measured against their `surroundings`.
3. `levels` smooths the history once those factors are taken out.
4. `yearly` measures the yearly pattern that is left.
5. `features` turns these into the columns of two regressions, which `weights` fits and applies.

`residuals` then makes a distribution of each forecast.

A series' size is its mean absolute demand, and the `floor` is a small size that keeps every size
above zero. `Features.scale` is a recent size times a period's factor, and not an anchor's scale.
`own_forecast` is the user's forecast. Elsewhere, "own" means a series' own, as against its pool's.

Unless a docstring says otherwise, arrays are (T, K), periods by series, in single precision, and P
counts the pools. A value at period t depends only on sales up to t, so the residuals of past
forecasts are like those of coming ones.
"""
