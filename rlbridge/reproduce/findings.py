"""The differences whose cause is known. docs/reproduction.md gives the evidence for each.

A finding never changes a verdict. It labels the cells that differ within its scope.
"""

from dataclasses import dataclass

import pandas as pd

from rlbridge.reproduce.verdicts import DIFFERS


@dataclass(frozen=True)
class Finding:
    name: str
    papers: tuple[str, ...]
    scope: str
    """A pandas expression in the columns of the paper's figures."""
    text: str


FINDINGS = (
    Finding(
        "rounded twice",
        ("lecture",),
        "term == 'weeks 5 and 7' | (term == 'subject 23' & method == 'slope' "
        "& measure == 'std_error')",
        "The data give 0.91495 and 0.33847, which are printed as if rounded in two steps.",
    ),
    Finding(
        "misprinted intercept",
        ("lecture",),
        "table == 'anova' & term == 'alpha3 - alpha1' & measure == 'estimate'",
        "The lecture's Table 11.3 prints the same least-squares estimate as -0.022.",
    ),
)


def explain(paper: str, cells: pd.DataFrame) -> pd.Series:
    """The name of the first finding that covers each differing cell, or ""."""
    names = pd.Series("", cells.index)
    for finding in FINDINGS:
        open_cells = (cells["verdict"] == DIFFERS) & (names == "")
        if paper in finding.papers and open_cells.any():
            names[open_cells & cells.eval(finding.scope)] = finding.name
    return names
