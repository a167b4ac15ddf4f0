"""Limits on sizes, so that a run cannot exhaust memory. docs/reference.md lists them."""

# The input.
OBSERVATIONS_PER_SERIES = 2_000_000
PERIODS = 2_000_000
ZERO_FILLED_PERIODS = 20_000
POOLS = 20_000

# The search.
LEAVE_ONE_OUT_LENGTH = 5_000
FOLDS = 100
ALPHAS = 1_000
ANCHORS = 100
ANCHOR_POINTS = 100_000  # distinct values of one anchor of the user's own
BINS = 4_096
CHOICES = 10_000
LOSS_ENTRIES = 5_000_000  # pools * anchors * alphas
ANCHOR_ENTRIES = 20_000_000  # pools * anchors * points of each

# Backtests.
ORIGINS = 500

# Forecasts.
FORECAST_HISTORY = 2_000  # periods that a forecast looks back without a window
FORECAST_POOLS = 200  # pools with an anchor of their own
CATEGORIES = 1_000  # distinct values of one covariate

# Purchase orders.
LEAD_TIME = 400  # periods or days, for the review too
SHELF_LIFE = 100_000  # periods or days
SUPPLIER_LINES = 120_000
PERIODS_TO_AS_OF = 1_000  # from the last sale to the order date
LIKE_GENERATIONS = 3  # links followed in a chain of items that are `like` one another
GROUPS = 10_000  # distinct values of a column that the checks of orders group by
