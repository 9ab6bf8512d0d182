"""Runs jobs side by side, with a progress bar on a terminal."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from joblib import Parallel, delayed, parallel_config
from rich.console import Console
from rich.markup import escape
from rich.progress import track as rich_track
from threadpoolctl import threadpool_limits

from muse_agent.errors import printable

T = TypeVar("T")
R = TypeVar("R")

_heading: ContextVar[str] = ContextVar("heading", default="")


@contextmanager
def heading(text: str) -> Iterator[None]:
    """Put `text` before every bar within. With no terminal it is a line of its own."""
    console = Console(stderr=True)
    if not console.is_terminal:
        console.out(printable(text), highlight=False)
    token = _heading.set(f"{printable(text)}: ")
    try:
        yield
    finally:
        _heading.reset(token)


def track(items: Iterable[T], total: int, text: str) -> Iterable[T]:
    """`items`, with a bar on standard error if that is a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        return items
    return rich_track(items, escape(_heading.get() + text), total, console=console, transient=True)


def each(work: Callable[[T], R], items: Sequence[T], jobs: int, text: str) -> Iterator[R]:
    """`work` on every item, in `jobs` processes. The results do not depend on `jobs`."""
    # The order of a threaded sum changes its last bits, and an optimiser amplifies those.
    with threadpool_limits(1), parallel_config("loky", inner_max_num_threads=1):
        results = Parallel(jobs, return_as="generator")(delayed(work)(item) for item in items)
        yield from track(results, len(items), text)
