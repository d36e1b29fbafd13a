"""The published figures, one row a cell."""

from functools import cache
from pathlib import Path

import pandas as pd

PAPERS = ("iosif", "dissertation", "kalema", "jiang", "lecture")
KEY = ["method", "measure", "term"]
"""What identifies a cell within one setting of a table."""

_FOLDER = Path(__file__).parent / "published"


def citation(paper: str) -> str:
    lines = (_FOLDER / f"{paper}.csv").read_text(encoding="utf-8").splitlines()
    return " ".join(line.removeprefix("# ") for line in lines if line.startswith("#"))


@cache
def figures(paper: str) -> pd.DataFrame:
    """Columns table, those of the setting, KEY, and printed, published and rounding.

    The true figure lies within `rounding` of `published`.
    """
    table = pd.read_csv(_FOLDER / f"{paper}.csv", comment="#", dtype=str)
    if "term" in table:
        table = table.rename(columns={"published": "printed"})
    else:
        labels = list(table.loc[:, :"measure"])
        table = table.melt(labels, var_name="term", value_name="printed", ignore_index=False)
        table = table.dropna().sort_index(kind="stable").reset_index(drop=True)
    for name in setting_names(table):
        table[name] = pd.to_numeric(table[name])
    below = table["printed"].str.startswith("<")
    size = table["printed"].str.lstrip("<").astype(float)
    decimals = table["printed"].str.partition(".")[2].str.len().astype(int)
    return table.assign(
        published=size.mask(below, 0.0), rounding=(0.5 * 10.0**-decimals).mask(below, size)
    )


def setting_names(table: pd.DataFrame) -> list[str]:
    return list(table.loc[:, "table":"method"])[1:-1]
