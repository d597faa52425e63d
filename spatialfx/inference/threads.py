"""Spreads independent pieces of work on a very large model over the cores."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from spatialfx.machine import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_THREADS = 100_000  # variables, past which a fit no longer runs several starts side by side
_MOST_THREADS = 4  # each holds vectors of its own


def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], variables: int
) -> Iterator[Result]:
    """As `map`. The results do not depend on the number of threads."""
    threads = min(available_cores(), _MOST_THREADS) if variables > _WORTH_THREADS else 1
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        for start in range(0, len(items), threads):  # so that results do not pile up
            yield from pool.map(work, items[start : start + threads])
