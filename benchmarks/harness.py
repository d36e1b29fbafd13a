"""Times, memory and agreement, for the bench_*.py files.

Each of those has `run()`, which yields a `Row` for each target. A speed is always a ratio to a peer
measured in the same run, and counts only if the two answers agree.
"""

import gc
import math
import time
import tracemalloc
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rlbridge.bridge import run_r

R_BASELINES = Path(__file__).parent / "r"

_TIMED_IN_R = """
task <- parse(text = .code)
seconds <- numeric()
while (length(seconds) < .repeats && sum(seconds) < .budget) {
  gc()
  started <- Sys.time()
  value <- eval(task, new.env())
  seconds <- c(seconds, as.numeric(Sys.time() - started, units = "secs"))
}
list(seconds = min(seconds), value = value)
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    value: Any


@dataclass(frozen=True)
class Row:
    case: str
    target: str
    ours: str
    peer: str
    ratio: float
    met: bool
    peak_bytes: int | None = None


def time_python(task: Callable[[], Any], repeats: int = 5, budget: float = 10.0) -> Timing:
    """The best of `repeats` runs, or of those begun within `budget` seconds."""
    seconds: list[float] = []
    while len(seconds) < repeats and sum(seconds) < budget:
        gc.collect()
        started = time.perf_counter()
        value = task()
        seconds.append(time.perf_counter() - started)
    return Timing(min(seconds), value)


def time_r(
    code: str,
    inputs: Mapping[str, Any] | None = None,
    *,
    sources: Iterable[str] = (),
    setup: str = "",
    repeats: int = 5,
    budget: float = 10.0,
    timeout: float = 3600.0,
) -> Timing:
    """As `time_python`, on R's own clock: neither the transfer nor `setup` counts.

    `sources` are file names in benchmarks/r. Load packages in `setup`.
    """
    timing = {".code": code, ".repeats": repeats, ".budget": budget}
    files = [R_BASELINES / name for name in sources]
    result = run_r(
        setup + _TIMED_IN_R, {**(inputs or {}), **timing}, sources=files, timeout=timeout
    )
    return Timing(float(result["seconds"][0]), result["value"])


def peak_memory(task: Callable[[], Any]) -> int:
    """The most bytes that Python and numpy hold during a run, beyond those held before it."""
    gc.collect()
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def require_agreement(
    what: str, ours: ArrayLike, peer: ArrayLike, *, rtol: float = 0.0, atol: ArrayLike = 0.0
) -> None:
    """Stop the benchmark unless |ours - peer| <= atol + rtol |peer| throughout. NaN disagrees."""
    a, b = (np.asarray(values, dtype=float).ravel() for values in (ours, peer))
    if a.shape != b.shape or not np.all(np.abs(a - b) <= np.ravel(atol) + rtol * np.abs(b)):
        raise AssertionError(f"{what} disagrees with the peer: {a} against {b}")


def faster(
    case: str, ours: Timing, peer: Timing, name: str, *, times: float, peak: int | None = None
) -> Row:
    """We must be at least `times` faster than the peer called `name`."""
    ratio = peer.seconds / ours.seconds
    target = f"at least {times:g}x faster"
    return Row(case, target, _time(ours), f"{_time(peer)} ({name})", ratio, ratio >= times, peak)


def costs_at_most(
    case: str, ours: Timing, base: Timing, name: str, *, times: float, peak: int | None = None
) -> Row:
    """We may take at most `times` the time of the baseline called `name`."""
    ratio = ours.seconds / base.seconds
    target = f"at most {times:g}x the time"
    return Row(case, target, _time(ours), f"{_time(base)} ({name})", ratio, ratio <= times, peak)


def memory_at_most(case: str, peak: int, base: int, name: str, *, times: float) -> Row:
    """Our peak may be at most `times` the `base` bytes of what is called `name`."""
    ratio = peak / base
    target = f"at most {times:g}x the memory"
    peer = f"{megabytes(base)} ({name})"
    return Row(case, target, megabytes(peak), peer, ratio, ratio <= times, peak)


def megabytes(size: int) -> str:
    return f"{three_figures(size / 1e6)} MB"


def three_figures(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < math.inf else f"{value:.3g}"


def _time(timing: Timing) -> str:
    seconds = timing.seconds
    return f"{three_figures(seconds)} s" if seconds >= 1 else f"{three_figures(1e3 * seconds)} ms"
