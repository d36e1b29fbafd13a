"""The published tables, recomputed: what `rlbridge reproduce` runs.

`published/<paper>.csv` holds a paper's figures, and `<paper>.py` computes ours for one setting.
"""
