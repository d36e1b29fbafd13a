"""The marginal composite likelihood: Jiang and Cook (2019), equations (7) and (8).

Each time's counts are multinomial with the first row of P(0, t). The multinomial coefficients are
left out, so rows with equal covariates and times simply add up.
"""

import numpy as np

from rlbridge._typing import Array
from rlbridge.models.multistate.likelihood import Census, Likelihood, Scored, in_batches
from rlbridge.models.multistate.rates import Intervals, RateModel, weighted_hessian


def marginal_likelihood(model: RateModel, census: Census) -> Likelihood:
    intervals = Intervals.from_zero(census.group, census.time)
    return in_batches(
        model.distinct(intervals)[1],
        model.batch_size(every_origin=False),
        lambda rows: _multinomials(model, intervals[rows], census.counts[rows]),
    )


def _multinomials(model: RateModel, intervals: Intervals, counts: Array) -> Likelihood:
    distinct, which = model.distinct(intervals)
    totals = np.zeros((len(distinct), counts.shape[1]))
    np.add.at(totals, which, counts)

    def evaluate(theta: Array) -> Scored:
        slopes = model.slopes(distinct.group)
        occupancy = model.transitions(theta, distinct)[:, 0]
        gradient = occupancy.gradient @ slopes
        return Scored(
            float((totals * occupancy.value).sum()),
            np.einsum("ns,nsp->p", totals, gradient),
            weighted_hessian(totals, occupancy, slopes),
            lambda: np.einsum("ns,nsp->np", counts, gradient[which]),
        )

    return evaluate
