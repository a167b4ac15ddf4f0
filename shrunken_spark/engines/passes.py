"""A pass over the data, and the sharing of passes between fits.

A fit is an `async` function that awaits each of its passes. Nothing runs concurrently: `await`
only marks where a fit needs the data, so that a backtest can serve all its origins in one pass.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Coroutine, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar, cast

KeyT = TypeVar("KeyT")
ResultT = TypeVar("ResultT")
OtherT = TypeVar("OtherT")
Fit = Coroutine[Any, Any, ResultT]

# The most bytes of results that a task or the driver has to hold for one pass.
MOST_BYTES_IN_A_PASS = 64 << 20


@dataclass(frozen=True)
class Pass(Generic[ResultT]):
    """One function to apply to every chunk, with the results added up.

    name: what the progress display shows while the pass runs.
    compute: returns the result of one chunk.
    add: returns the sum of two results.
    size: an upper bound on the bytes of one result.
    """

    name: str
    compute: Callable[[Any], ResultT]
    add: Callable[[ResultT, ResultT], ResultT] = operator.add
    size: int = 1 << 16

    def __await__(self) -> Generator[Pass[ResultT], ResultT, ResultT]:
        """Pause the fit and hand this pass to `run_together`, which sends the result back."""
        return (yield self)


def add_by_key(
    left: Mapping[KeyT, ResultT],
    right: Mapping[KeyT, ResultT],
    add: Callable[[ResultT, ResultT], ResultT] = operator.add,
) -> dict[KeyT, ResultT]:
    """Merge two mappings, and add the values of the keys that both have."""
    sums = {key: add(left[key], right[key]) for key in left if key in right}
    return {**left, **right, **sums}


def add_unless_none(left: Any, right: Any) -> Any:
    """Add two results, of which either may be missing."""
    if left is None or right is None:
        return right if left is None else left
    return left + right


def combine_passes(passes: Sequence[Pass[Any]]) -> Pass[list[Any]]:
    """Combine passes into one, whose result is the list of their results."""
    return Pass(
        name=passes[0].name,
        compute=partial(_compute_each, [step.compute for step in passes]),
        add=partial(_add_each, [step.add for step in passes]),
        size=sum(step.size for step in passes),
    )


def combine_two_passes(
    first: Pass[ResultT], second: Pass[OtherT] | None
) -> Pass[tuple[ResultT, OtherT | None]]:
    """Combine two passes and keep their types. Without a second pass, its result is None."""
    if second is None:
        second = Pass(name="", compute=_return_none, add=_return_none, size=0)
    return cast(Any, combine_passes([first, second]))


def _return_none(*arguments: Any) -> Any:
    return None


def _compute_each(computes: list[Callable[[Any], Any]], chunk: Any) -> list[Any]:
    return [compute(chunk) for compute in computes]


def _add_each(adds: list[Callable[..., Any]], lefts: list[Any], rights: list[Any]) -> list[Any]:
    return [add(left, right) for add, left, right in zip(adds, lefts, rights, strict=True)]


def run_together(
    fits: Sequence[Fit[ResultT]], run_pass: Callable[[Pass[Any]], Any]
) -> list[ResultT]:
    """Run the fits side by side, and return the result of each.

    In each round, every unfinished fit runs until it awaits a pass. Those passes are then combined,
    so that the data is read once for all of them.
    """
    fit_results: dict[int, ResultT] = {}
    # The value to resume each unfinished fit with, by its number. None starts a coroutine.
    pass_results: dict[int, Any] = dict.fromkeys(range(len(fits)))
    try:
        while pass_results:
            awaited: dict[int, Pass[Any]] = {}
            for number, pass_result in pass_results.items():
                try:
                    awaited[number] = fits[number].send(pass_result)
                except StopIteration as finished:
                    fit_results[number] = finished.value
            pass_results = {}
            for group in _groups_within_memory(awaited):
                combined = combine_passes([awaited[number] for number in group])
                pass_results.update(zip(group, run_pass(combined), strict=True))
    finally:
        for fit in fits:
            fit.close()
    return [fit_results[number] for number in range(len(fits))]


def _groups_within_memory(passes: dict[int, Pass[Any]]) -> Iterator[list[int]]:
    """Split the passes' numbers into groups whose results fit in MOST_BYTES_IN_A_PASS."""
    group: list[int] = []
    group_bytes = 0
    for number, step in passes.items():
        if group and group_bytes + step.size > MOST_BYTES_IN_A_PASS:
            yield group
            group = []
            group_bytes = 0
        group.append(number)
        group_bytes += step.size
    if group:
        yield group
