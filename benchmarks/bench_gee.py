"""GEE against geepack and statsmodels, from the frame to the standard errors, and its memory."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import rlbridge as rl
from benchmarks.harness import (
    Row,
    Timing,
    faster,
    memory_at_most,
    peak_memory,
    require_agreement,
    time_python,
    time_r,
)

FORMULA = "y ~ x1 + x2 + x3 + x4 + x5"


def run() -> Iterator[Row]:
    equal = simulate(np.full(10_000, 10))
    case = "Logistic, exchangeable, 10,000 clusters of 10"
    ours = time_python(partial(fit, equal, "exchangeable"), repeats=10)
    yield against_geepack(case, equal, "exchangeable", 25, ours)
    peer = time_python(partial(statsmodels_fit, equal), repeats=2)
    agree(ours, peer)
    yield faster(case, ours, peer, "statsmodels", times=40)

    unequal = simulate(np.random.default_rng(2).integers(2, 11, 10_000))
    for corstr in ("ar1", "unstructured"):
        case = f"Logistic, {corstr}, 10,000 clusters of 2 to 10"
        yield against_geepack(case, unequal, corstr, 15)
    large = simulate(np.full(100, 200))
    for corstr in ("exchangeable", "ar1"):
        yield against_geepack(f"Logistic, {corstr}, 100 clusters of 200", large, corstr, 200)

    yield memory("Ten million rows in clusters of 10", np.full(1_000_000, 10))
    yield memory("30 clusters of 100,000 rows", np.full(30, 100_000))


def simulate(sizes: Any) -> pd.DataFrame:
    """Binary responses with a normal effect of the cluster. Visits end early, with no gaps."""
    rng = np.random.default_rng(1)
    ids = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=(5, len(ids)))
    eta = np.array([0.5, -0.4, 0.3, 0.2, -0.1]) @ x + rng.normal(-0.3, 1, len(sizes))[ids]
    visit = np.arange(len(ids)) - (np.cumsum(sizes) - sizes)[ids] + 1
    y = (rng.random(len(ids)) < special.expit(eta)).astype(float)
    return pd.DataFrame({"id": ids, "visit": visit, "y": y} | {f"x{j + 1}": x[j] for j in range(5)})


def fit(data: pd.DataFrame, corstr: str) -> dict[str, Any]:
    time = None if corstr == "exchangeable" else "visit"
    result = rl.gee(FORMULA, data, cluster="id", time=time, family="binomial", corstr=corstr)
    assert result.converged
    return {"estimate": result.params, "std_error": result.bse}


def statsmodels_fit(data: pd.DataFrame) -> dict[str, Any]:
    import statsmodels.api as sm

    options = {"family": sm.families.Binomial(), "cov_struct": sm.cov_struct.Exchangeable()}
    result = sm.GEE.from_formula(FORMULA, "id", data, **options).fit(ddof_scale=0)
    return {"estimate": result.params, "std_error": result.bse}


def agree(ours: Timing, peer: Timing) -> None:
    """The peers run at their default tolerances, which are far looser than ours."""
    errors = np.asarray(peer.value["std_error"])
    require_agreement("beta", ours.value["estimate"], peer.value["estimate"], atol=1e-2 * errors)
    require_agreement("standard errors", ours.value["std_error"], errors, rtol=1e-3)


def against_geepack(
    case: str, data: pd.DataFrame, corstr: str, times: float, ours: Timing | None = None
) -> Row:
    task = partial(fit, data, corstr)
    ours = ours or time_python(task, repeats=10)
    peer = time_r(
        "gee_baseline(input$data, input$corstr)",
        {"data": data, "corstr": corstr},
        sources=["gee.R"],
        setup="loadNamespace('geepack')\n",
        repeats=3,
    )
    agree(ours, peer)
    return faster(case, ours, peer, "geepack", times=times, peak=peak_memory(task))


def memory(case: str, sizes: Any) -> Row:
    data = simulate(sizes)
    peak = peak_memory(partial(fit, data, "exchangeable"))
    return memory_at_most(f"{case}, exchangeable", peak, len(data) * 6 * 8, "design", times=5)
