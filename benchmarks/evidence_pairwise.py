"""Bias and coverage of the pairwise Poisson fit: the tables of docs/models/pairwise.md.

Run with `python -m benchmarks.evidence_pairwise`.
"""

from functools import partial

import rlbridge as rl
from rlbridge.simulate import RepeatedCounts

REPLICATES = 1000
COLUMNS = ["term", "truth", "bias", "empirical_se", "average_se", "coverage", "convergence"]

UNEQUAL = RepeatedCounts(200, [1, 2, 4, 8, 12] * 40, theta=1.5)
FRAIL = RepeatedCounts(200, 4, intercept_variance=0.25)
SCENARIOS = {
    "component": (RepeatedCounts(200, 4, theta=1.5), {}),
    "marginal": (RepeatedCounts(200, 4, theta=1.5, mean="marginal"), {}),
    "unequal": (UNEQUAL, {}),
    "unequal, weighted": (UNEQUAL, {"weighted": True}),
    "fading": (RepeatedCounts(200, 6, theta=2.0, decay=0.7, mean="marginal"), {"max_lag": 3}),
    "independent": (RepeatedCounts(200, 4), {"negative": True}),
    "random intercept": (FRAIL, {"mean": "marginal"}),
}


def main() -> None:
    for name, (design, options) in SCENARIOS.items():
        fit = partial(design.fit, **options)
        study = rl.simulate.study(
            design, {"pairwise": fit}, replicates=REPLICATES, seed=1, workers=1
        )
        print(f"\n{name}\n{study.summary()[COLUMNS].round(4).to_string(index=False)}", flush=True)


if __name__ == "__main__":
    main()
