"""Wald's (1947) exact inference for the variance ratio g of a random intercept.

With rss(g) the generalised residual sum of squares, and rss(inf) that with fixed cluster effects,
(rss(g) - rss(inf)) / rss(inf), scaled by its degrees of freedom, follows F at the true g, whatever
the cluster sizes and covariates. It falls as g rises.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rlbridge.errors import InputError
from rlbridge.models.gaussian.lmm_core import within_regression
from rlbridge.models.gaussian.patterns import Patterns


@dataclass(frozen=True, eq=False)
class VarianceRatio:
    patterns: Patterns
    df_between: int
    df_within: int
    rss_within: float

    @classmethod
    def of(cls, patterns: Patterns, n: int) -> "VarianceRatio":
        rank, rss = within_regression(patterns, n)
        df_within = n - int(patterns.counts.sum()) - rank
        if df_within < 1:
            raise InputError(
                "The intraclass correlation has no exact interval, because the formula leaves no "
                "degree of freedom within clusters. Drop a term that varies within clusters."
            )
        return cls(patterns, n - (patterns.rows.shape[2] - 1) - df_within, df_within, rss)

    def statistic(self, ratio: float) -> float:
        products = self.patterns.moments(np.sqrt([ratio])).products
        between = np.linalg.cholesky(products)[-1, -1] ** 2 - self.rss_within
        return float(between / self.df_between / (self.rss_within / self.df_within))

    def pvalue(self) -> float:
        """Of the hypothesis g = 0."""
        return float(special.fdtrc(self.df_between, self.df_within, self.statistic(0.0)))

    def limit(self, probability: float) -> float:
        """The g >= 0 at which the statistic equals this quantile of F."""
        from scipy.optimize import brentq

        quantile = special.fdtri(self.df_between, self.df_within, probability)
        if self.statistic(0.0) <= quantile:
            return 0.0
        high = 1.0
        while self.statistic(high) > quantile:
            high *= 10
        return float(brentq(lambda ratio: self.statistic(ratio) - quantile, 0.0, high))
