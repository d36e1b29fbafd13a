"""The bivariate Poisson formula, continued to a negative theta.

Relative to independence a pair's probability is exp(-theta) S(k, K), for counts k <= K, where

    S(k, K) = sum over l of C(k, l) C(K, l) l! z^l,        z = theta / (rate_1 rate_2).

For z < 0 the terms alternate and cancel. S is a Laguerre polynomial, so the ratios
q_n = S(n, n + gap) / S(n - 1, n - 1 + gap) follow a recurrence that does not:

    q_(n+1) = 1 + z (2n + 1 + gap) - z^2 n (n + gap) / q_n.

They are all positive exactly as long as S has not passed its first zero below theta = 0.
"""

import numpy as np

from rlbridge._typing import Array
from rlbridge.numerics.shared_count import SharedCount, log_poisson


def signed_pairs(counts: Array, log_rates: Array, theta: Array) -> SharedCount:
    """As `shared_count` for (n, 2) arrays and either sign; log_pmf is NaN past the first zero."""
    least, most = counts.min(axis=1), counts.max(axis=1)
    scale = np.exp(-log_rates.sum(axis=1))
    order = np.argsort(-least)
    alive = np.cumsum(np.bincount(least.astype(int))[::-1])[::-1]
    z, gap = (theta * scale)[order], (most - least)[order]
    last, previous, log_sum = np.ones(len(z)), np.ones(len(z)), np.zeros(len(z))
    for n, m in enumerate(alive[1:]):
        previous[:m] = last[:m]
        last[:m] = 1 + z[:m] * (2 * n + 1 + gap[:m] - z[:m] * n * (n + gap[:m]) / last[:m])
        log_sum[:m] += np.log(last[:m])
    last[order], previous[order], log_sum[order] = last.copy(), previous.copy(), log_sum.copy()

    # dS(k, K)/dz = k K S(k - 1, K - 1)
    ratio = scale * least * most / last
    bend = ratio * (scale * (least - 1) * (most - 1) / previous - ratio)
    spread = ratio + theta * bend
    log_pmf = log_poisson(counts, log_rates).sum(axis=1) - theta + log_sum
    return SharedCount(log_pmf, ratio - 1, bend, -spread, theta * ratio, theta * spread)
