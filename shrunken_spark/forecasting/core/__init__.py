"""The mathematics of the pooled forecast, in NumPy alone.

A forecast is a mean and a width (the expected absolute residual) for one series and period.
`training.train` fits a `Forecaster`, which forecasts a panel in these steps:

1. `history` puts each series in units of its own size.
2. `effects` and `factors` give what the calendar and the `covariates` multiply demand by.
   `holiday_effects` and `own_holidays` add the holidays, measured against their `surroundings`.
3. `season` gives seasonal goods one more factor, from `season_profiles` of their own or of one of
   the `season_groups`. These are measured on a `year_grid`, without the `one_offs`.
4. `levels` smooths the history once those factors are taken out.
5. `yearly` measures the milder yearly pattern that is left.
6. `features` turns these into the columns of two regressions, which `weights` fits and applies.
   `extrapolation` handles yearly columns that lie beyond those of the fit.
7. `network` corrects both regressions, from its `network_inputs`.

`regressions` and `network_training` fit the last two steps to a sample of past `examples`.
`residuals` then makes a distribution of each forecast.

A series' size is its mean absolute demand, and the `floor` is a small size that keeps every size
above zero. Here, a scale is `Features.scale`: a recent size times a period's factor.
`own_forecast` is the user's forecast. Elsewhere, "own" means a series' own, as against its pool's.

Unless a docstring says otherwise, arrays are (T, K), periods by series, in single precision, and P
counts the pools. A value at period t depends only on sales up to t, so the residuals of past
forecasts are like those of coming ones. Seasons and one-offs are the exception: a past period takes
them from all the other years of the history, so that the first year has them too. The demand of
a sold-out period is also estimated from the periods on both sides of it.
"""
