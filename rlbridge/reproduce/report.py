"""A reproduction's cells, counted and shown."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rlbridge._version import __version__
from rlbridge.reproduce.figures import KEY, citation
from rlbridge.reproduce.findings import FINDINGS
from rlbridge.reproduce.verdicts import AGREES, DIFFERS, INCONCLUSIVE, beyond_chance
from rlbridge.results.plain import FORMAT_VERSION, plain
from rlbridge.results.summary import Summary

_PLACE = ["table", "setting", *KEY]
_COLUMNS = [*_PLACE, "printed", "ours", "mcse", "replicates", "p_value", "verdict", "finding"]


@dataclass(frozen=True, eq=False)
class Reproduction:
    cells: pd.DataFrame
    n_fits: int
    failed_fits: dict[str, int]
    """By study."""

    @property
    def passed(self) -> bool:
        """No difference is both undocumented and beyond chance."""
        return not self._alarming().any()

    def counts(self) -> pd.DataFrame:
        """By table. `by_chance` is how many cells would differ if both sides were right."""
        verdict, documented = self.cells["verdict"], self.cells["finding"] != ""
        columns = {
            "cells": 1,
            "agree": verdict == AGREES,
            "inconclusive": verdict == INCONCLUSIVE,
            "differ_documented": documented,
            "differ_otherwise": (verdict == DIFFERS) & ~documented,
            "by_chance": self.cells["chance"],
        }
        return pd.DataFrame(columns).groupby(self.cells["table"], sort=False).sum()

    def summary(self, every_cell: bool = False) -> Summary:
        counts, cells = self.counts(), self.cells
        total = {name: column.sum() for name, column in counts.items()}
        alarming = int(self._alarming().sum())
        facts = {
            "Cells compared": f"{total['cells']:,}",
            "Agree": f"{total['agree']:,}",
            "Inconclusive": f"{total['inconclusive']:,} (estimates too heavy-tailed to tell)",
            "Differ, documented": f"{total['differ_documented']:,}",
            "Differ otherwise": f"{total['differ_otherwise']:,} "
            f"(chance alone gives about {total['by_chance']:.1f})",
            "Fits": f"{self.n_fits:,}, of which {sum(self.failed_fits.values()):,} failed",
            "Verdict": f"FAILED: {alarming:,} beyond chance" if alarming else "passed",
        }
        shown = cells if every_cell else cells[cells["verdict"] == DIFFERS]
        listing = shown[_COLUMNS].drop(columns="replicates").reset_index(drop=True)
        tables = {"Cells" if every_cell else "Cells that differ": listing} if len(shown) else {}
        tables["By table"] = counts.round(2)
        notes = [f"{name}: {text}" for name, text in self._findings().items()]
        sources = [f"{paper}: {text}" for paper, text in self._sources().items()]
        return Summary("Published tables, recomputed", facts, tables, notes + sources)

    def to_dict(self) -> dict[str, Any]:
        return plain(
            {
                "format_version": FORMAT_VERSION,
                "rlbridge_version": __version__,
                "passed": self.passed,
                "n_fits": self.n_fits,
                "failed_fits": self.failed_fits,
                "tables": self.counts(),
                "cells": self.cells[[*_COLUMNS, "published"]],
                "findings": self._findings(),
                "sources": self._sources(),
            }
        )

    def _alarming(self) -> pd.Series:
        return beyond_chance(self.cells) & (self.cells["finding"] == "")

    def _findings(self) -> dict[str, str]:
        used = set(self.cells["finding"])
        return {finding.name: finding.text for finding in FINDINGS if finding.name in used}

    def _sources(self) -> dict[str, str]:
        papers = self.cells["table"].str.partition("-")[0].unique()
        return {paper: citation(paper) for paper in papers}
