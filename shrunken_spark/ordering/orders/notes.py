"""Which notes each order gets. They appear in the order in which they are flagged here."""

from __future__ import annotations

import numpy as np

from shrunken_spark.mathematics import influence
from shrunken_spark.mathematics.batch import Array
from shrunken_spark.mathematics.panels.seasons import timescales_of
from shrunken_spark.ordering.orders.chunk_plan import ChunkPlan
from shrunken_spark.series import imputation
from shrunken_spark.series.auxiliary_rows import ITEMS
from shrunken_spark.series.notes import Note

# These say how a series without recent rows was sized, which is no news if it is not bought.
_SIZING_NOTES = (
    *imputation.NOTES.values(),
    Note.NO_RECENT_ROWS,
    Note.SMALL_OR_NEW_POOL,
    Note.MISSING_FUTURE,
    Note.UNSEEN_HOLIDAY,
    Note.NO_COUNTRY,
)
# These say that a row is missing or repeated, which is no news if the series needs nothing.
_TABLE_NOTES = (Note.MISSING_STOCK, Note.REPEATED_STOCK, Note.MISSING_ITEM, Note.UNDATED_STOCK)
# An order is suspect beyond so many times the best sales, plus a few units.
_FAR_ABOVE_SALES = 1.6
_FAR_ABOVE_UNITS = 2
# A history of fewer periods says too little about how much a series can sell.
_FEWEST_PERIODS_FOR_A_PEAK = 13


def demand_flags_by_period(plan: ChunkPlan) -> dict[Note, Array]:
    """(periods, K) for each note on the demand, in the periods that matter to the order."""
    flags = {note: flag & plan.is_period_covered for note, flag in plan.outlook.flags.items()}
    is_not_bought = plan.needs_nothing | plan.outlook.life_cycle.has_no_demand
    return _cleared(flags, _SIZING_NOTES, is_not_bought)


def order_flags(plan: ChunkPlan, by_period: dict[Note, Array]) -> dict[Note, Array]:
    """(K,) for each note, from `demand_flags_by_period`. A discontinued series gets one note."""
    demand_flags = {note: flag.max(axis=0) for note, flag in by_period.items()}
    flags = {
        **demand_flags,
        **_time_of_year_flags(plan, by_period),
        **_life_cycle_flags(plan, demand_flags),
        **_table_flags(plan),
        **_purchase_flags(plan),
        Note.LOT_TOO_LARGE: _is_left_empty_by_its_lot(plan),
        Note.FAR_ORDER: _is_far_above_sales(plan),
    }
    flags = _cleared(flags, tuple(flags), plan.is_discontinued)
    return {Note.DISCONTINUED: plan.is_discontinued, **flags}


def _cleared(flags: dict[Note, Array], notes: tuple[Note, ...], where: Array) -> dict[Note, Array]:
    """The flags, with the `notes` switched off for each series for which `where` (K,) holds."""
    return {note: flag & ~where if note in notes else flag for note, flag in flags.items()}


def _time_of_year_flags(plan: ChunkPlan, by_period: dict[Note, Array]) -> dict[Note, Array]:
    """An order is out of season if all the periods that it serves are."""
    if Note.OUT_OF_SEASON not in by_period:
        return {}
    period = np.arange(len(plan.is_period_covered))[:, None]
    is_served = plan.is_period_covered & (period >= plan.arrival_period)
    is_out_of_season = np.all(by_period[Note.OUT_OF_SEASON] | ~is_served, axis=0)
    return {Note.OUT_OF_SEASON: is_out_of_season & np.any(is_served, axis=0)}


def _life_cycle_flags(plan: ChunkPlan, demand_flags: dict[Note, Array]) -> dict[Note, Array]:
    """The notes on series that are new, that borrow a history, or that have stopped selling."""
    life_cycle = plan.outlook.life_cycle
    history = plan.outlook.history
    no_series = np.zeros(len(plan), dtype=bool)

    has_borrowed = no_series if history.has_borrowed is None else history.has_borrowed
    like = history.schema.layout.like
    has_like = history.attributes.column(like).notna().to_numpy() if like else no_series
    lacks_history = (life_cycle.is_unknown | life_cycle.is_young) & ~has_borrowed
    is_already_noted_as_new = demand_flags.get(Note.NO_COMPLETE_PERIOD, no_series)
    has_empty_shelf = plan.stock.on_hand <= 0
    return {
        Note.DEAD: life_cycle.is_dead | demand_flags.get(Note.DEAD, no_series),
        Note.BORROWED_HISTORY: has_borrowed,
        Note.ZEROS_BEFORE_LAUNCH: history.first_observed > plan.chunk.first_observed,
        Note.UNMATCHED_LIKE: lacks_history & has_like,
        Note.NEW_WITHOUT_SALES: life_cycle.is_unknown & ~has_like,
        Note.NEW_WITH_FEW_PERIODS: lacks_history & life_cycle.is_young & ~is_already_noted_as_new,
        Note.PROBABLY_OUT_OF_STOCK: life_cycle.has_stopped & ~life_cycle.is_dead & has_empty_shelf,
        Note.LARGE_RETURN: _has_recent_large_return(plan),
    }


def _has_recent_large_return(plan: ChunkPlan) -> Array:
    """(K,): whether a recent period was left out because returns outweighed its sales."""
    history = plan.outlook.history
    origin = plan.schedule.origin
    recent_periods = timescales_of(history.calendar.frequency.kind).silence
    returns = history.large_returns.between(origin - recent_periods, origin)
    # A period that nets to minus one is left out too, but one unit is no large return.
    is_large = returns.sales != -1
    return np.bincount(returns.series[is_large], minlength=len(plan)) > 0


def _table_flags(plan: ChunkPlan) -> dict[Note, Array]:
    """The notes on a series' rows in the stock, the open orders and the items."""
    flags = dict(plan.stock.flags)
    # Such a series exists only because an item is like one that sells in that store.
    is_not_stocked_yet = (plan.stock.row_count == 0) & plan.chunk.is_new
    flags[Note.NEW_WITHOUT_STOCK] = is_not_stocked_yet
    # Repeated rows have a note of their own, and are the reason why such a series lacks terms.
    has_empty_term = plan.lacks_terms & ~flags[Note.REPEATED_STOCK] & ~_lacks_needed_cost(plan)
    flags[Note.MISSING_STOCK] = (flags[Note.MISSING_STOCK] | has_empty_term) & ~is_not_stocked_yet
    # Bringing a late delivery forward only helps where something has to be bought in its place.
    flags[Note.OPEN_ORDER_TOO_LATE] = flags[Note.OPEN_ORDER_TOO_LATE] & (plan.order > 0)
    if ITEMS in plan.chunk.auxiliary_rows:
        flags[Note.MISSING_ITEM] = plan.chunk.auxiliary_rows[ITEMS].row_counts(len(plan)) == 0
    return _cleared(flags, _TABLE_NOTES, plan.needs_nothing)


def _lacks_needed_cost(plan: ChunkPlan) -> Array:
    return np.isnan(plan.terms.unit_cost) & plan.weighs_lines


def _purchase_flags(plan: ChunkPlan) -> dict[Note, Array]:
    """The notes on a series' unit cost, its supplier and its shelf life."""
    terms = plan.terms
    layout = plan.chunk.schema.layout
    flags = {}
    if layout.unit_cost is not None:
        flags[Note.MISSING_UNIT_COST] = _lacks_needed_cost(plan)
        flags[Note.UNKNOWN_VALUE] = np.isnan(terms.unit_cost) & (plan.order > 0)
    if layout.shelf_life:
        weighs_waste = np.isfinite(terms.shelf_life) & terms.has_costs & ~plan.lacks_terms
        flags[Note.MISSING_WASTE_COST] = plan.lacks_waste_cost & weighs_waste
        flags[Note.LIFE_SHORTER_THAN_REVIEW] = (terms.shelf_life < terms.review) & ~plan.lacks_terms
    if plan.suppliers is not None:
        flags[Note.MISSING_SUPPLIER] = plan.suppliers.is_missing
    return _cleared(flags, tuple(flags), plan.needs_nothing)


def _is_left_empty_by_its_lot(plan: ChunkPlan) -> Array:
    """(K,): whether a series has nothing and needs a unit, but its smallest lot does not pay."""
    (position,) = plan.stock.inventory.position
    needs_a_unit = plan.planned.unconstrained_order >= 1
    return plan.terms.has_lots & (plan.order == 0) & needs_a_unit & (position <= 0)


def _is_far_above_sales(plan: ChunkPlan) -> Array:
    """(K,): whether the need, before any lot, is far above the series' best rate of sales."""
    # A promotion, or the user's own forecast, may well set a record.
    if plan.chunk.schema.known_in_advance:
        return np.zeros(len(plan), dtype=bool)
    terms = plan.terms
    sales = plan.series.batch
    peak = influence.peaks_of(sales)
    has_peak = (peak > 0) & (sales.lengths >= _FEWEST_PERIODS_FOR_A_PEAK)
    # With backorders, an order also serves the demand of its lead time.
    slots_served = terms.protection_interval if terms.backorders else terms.review
    most_sold = peak * np.maximum(slots_served / terms.slots_per_period, 1)

    owed = np.maximum(-plan.stock.on_hand, 0)
    for_new_demand = plan.planned.unconstrained_order - owed
    is_far = for_new_demand > _FAR_ABOVE_SALES * most_sold + _FAR_ABOVE_UNITS
    return is_far & has_peak & (plan.order > 0)
