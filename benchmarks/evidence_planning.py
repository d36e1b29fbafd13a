"""Whether trials of the size that `sample_size` gives have the power that it promises.

Run with `python -m benchmarks.evidence_planning`. The table is in docs/studies.md.
"""

from dataclasses import replace

import pandas as pd

from rlbridge.simulate import RandomLength, sample_size

# Treatment lowers the second group's severity, and with it the rate of events.
TRIAL = RandomLength([[2.0, 1.8, 1.6, 1.4], [2.0, 1.7, 1.3, 1.0]], 1, 0.0, 0.8, 1.0, 0.5, 0.2)
LAST_PERIOD = [[0, 0, 0, -1], [0, 0, 0, 1]]
CASES = {
    "parallel": (TRIAL, "parallel"),
    "coincident": (TRIAL, "coincident"),
    "last period": (TRIAL, LAST_PERIOD),
    "parallel, dispersion 3": (replace(TRIAL, dispersion=3), "parallel"),
}


def main() -> None:
    tables = {
        name: sample_size(design, test, replicates=500, seed=1)
        for name, (design, test) in CASES.items()
    }
    print(pd.concat(tables).droplevel(1).round(3).to_string())


if __name__ == "__main__":
    main()
