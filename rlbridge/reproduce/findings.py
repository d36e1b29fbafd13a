"""The differences that have been looked into. docs/reproduction.md gives the evidence for each.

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


_VARIANCES = "term in ['sigma2', 'rho', 'rho_star']"
_SIMULATED = "measure in ['bias', 'empirical_se', 'rmse']"

FINDINGS = (
    Finding(
        "biased variances",
        ("iosif", "dissertation"),
        f"{_VARIANCES} & measure in ['bias', 'rmse', 'coverage'] & scenario != 3 "
        "& method != 'Model 2'",
        "The printed estimates of sigma2, rho and rho_star have a bias that does not fall with n, "
        "in proportion to the share of subjects with an empty period. Ours falls as 1/n.",
    ),
    Finding(
        "efficiency near 1",
        ("iosif",),
        "measure == 'relative_efficiency' & scenario >= 3",
        "The large-sample efficiency is 1.00 in scenario 3 and 1.02-1.03 in scenario 4. The "
        "printed WCR estimates vary about 5% more than 5,000 resamples allow.",
    ),
    Finding(
        "exchanged tables",
        ("iosif",),
        "table in ['V', 'VI'] & scenario <= 2",
        "Table V's figures agree with the correlation described for Table VI, and the reverse.",
    ),
    Finding(
        "misprinted rates",
        ("dissertation",),
        "measure == 'expected_count' & scenario == 2",
        "Scenario 2's printed rates are not exp(delta + gamma mu) at its printed parameters.",
    ),
    Finding(
        "repeated row",
        ("dissertation",),
        "table == '11' & measure == 'asymptotic_se'",
        "Table 11's asymptotic row is Table 8's.",
    ),
    Finding(
        "Model 2 information",
        ("dissertation",),
        "method == 'Model 2' & measure == 'asymptotic_se'",
        "The printed asymptotic rows of Model 2 do not scale as 1/sqrt(n). Ours match a full "
        "enumeration of the counts.",
    ),
    Finding(
        "short study",
        ("dissertation",),
        f"table == '35' & method == 'Model 2' & {_SIMULATED}",
        "Table 35's Model 2 figures scatter about their own asymptotic values as if from about "
        "ten replicates.",
    ),
    Finding(
        "ridge",
        ("dissertation",),
        f"term in ['delta', 'gamma'] & {_SIMULATED} & table in ['6', '9', '24', '27', '28', '29']",
        "With close means, delta and gamma behave as ratios and have no finite variance. A printed "
        "standard deviation shows how far nlm went along the ridge.",
    ),
    Finding(
        "runaway fits",
        ("dissertation",),
        "table in ['24', '33'] & method == 'Model 2' & measure in ['empirical_se', 'rmse'] "
        "& term in ['sigma2', 'lambda0', 'mu_21']",
        "These printed spreads are up to six times the asymptotic ones, with no such excess at "
        "n = 50: the mark of a few unrestricted fits that ran away.",
    ),
    Finding(
        "negative lambda0",
        ("dissertation",),
        f"method == 'Model 2' & {_SIMULATED} "
        "& (term == 'lambda0' | (term == 'delta' & scenario == 3))",
        "The dissertation's fits let the rate lambda0 go below 0. Ours stop at 0.",
    ),
    Finding(
        "tiny samples",
        ("kalema",),
        "subjects == 10 & ((measure == 'convergence' & visits <= 4) "
        "| (measure == 'mse' & visits == 2))",
        "With ten subjects, whether and where a fit stops depends on the software: some of these "
        "data sets have no finite estimate.",
    ),
    Finding(
        "unequal arms",
        ("kalema",),
        "subjects == 10 & measure == 'mse' & term in ['beta0', 'beta2']",
        "Table 6's rows for ten subjects fit arms of four and six, not the stated five and five.",
    ),
    Finding(
        "displaced figures",
        ("jiang",),
        "table == '2' & measure in ['empirical_se', 'average_se'] & ("
        "(clusters == 25 & term != 'log_rate_1') "
        "| (clusters == 50 & dependence == 0.2 & size == 30) "
        "| (dependence == 0.1 & size == 10 & term in ['log_rate_2', 'log_rate_4']))",
        "These figures break the 1/sqrt(clusters) pattern of their own columns. Most repeat "
        "another row.",
    ),
    Finding(
        "frailty precision",
        ("jiang",),
        "table == '3' & (measure in ['empirical_se', 'average_se'] "
        "| (measure == 'bias' & term == 'log_phi'))",
        "Not reproduced, and the cause is not known: the printed estimates are less precise than "
        "ours, whose standard errors match their own spread.",
    ),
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
