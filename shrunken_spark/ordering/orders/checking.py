"""Count what one chunk's orders show to be wrong with the buyer's tables."""

from __future__ import annotations

from shrunken_spark.mathematics.batch import Array
from shrunken_spark.ordering.checks.groups import count_groups
from shrunken_spark.ordering.checks.order_checks import OrderChecks, tally_notes
from shrunken_spark.ordering.checks.timing import count_timing_like_days
from shrunken_spark.ordering.orders.chunk_plan import ChunkPlan
from shrunken_spark.series.notes import Note


def check_orders(plan: ChunkPlan, flags: dict[Note, Array]) -> OrderChecks:
    """The chunk's part of the sums from which the driver words its warnings."""
    chunk = plan.chunk
    life_cycle = plan.outlook.life_cycle

    has_stock_row = plan.stock.row_count > 0
    is_delisted = plan.is_discontinued | (life_cycle.is_dead & ~has_stock_row)
    groups = count_groups(
        chunk,
        is_watched=~is_delisted & ~flags[Note.NEW_WITHOUT_STOCK],
        has_stock_row=has_stock_row,
        has_no_history=life_cycle.is_unknown,
    )

    uses_terms = ~plan.lacks_terms & ~plan.needs_nothing
    return OrderChecks(
        series=int(uses_terms.sum()),
        noted=tally_notes(flags, chunk.keys),
        timing_like_days=count_timing_like_days(plan.terms, chunk.calendar, uses_terms),
        groups=groups,
        stock_digest=plan.stock.digest(chunk.keys),
    )
