"""A progress bar that costs a short run nothing, not even the import of tqdm."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

_QUIET_SECONDS = 2.0


@contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Callable[[int], object]]:
    """Gives a function that counts finished resamples. A short run never makes a bar."""
    due, done = monotonic() + _QUIET_SECONDS, 0
    bars: list[Any] = []

    def report(count: int) -> None:
        nonlocal done
        done += count
        if bars:
            bars[0].update(count)
        elif shown and monotonic() >= due:
            from tqdm.auto import tqdm

            bars.append(tqdm(total=total, initial=done, desc="Resampling", leave=False))

    try:
        yield report
    finally:
        for bar in bars:
            bar.close()
