"""The log pseudo-likelihood, with its exact gradient and Hessian.

    pl = sum over clusters, and over their pairs s < t, of weight * log BP(y_s, y_t)

BP is the bivariate Poisson probability with shared rate theta and own rates

    exp(eta)            in the component form,
    exp(eta) - theta    in the marginal form,            eta = x'beta + offset.
"""

from dataclasses import dataclass

import numpy as np

from rlbridge._typing import Array
from rlbridge.models.pairwise.negative import signed_pairs
from rlbridge.models.pairwise.pairs import Pairs
from rlbridge.models.pairwise.theta import ThetaModel
from rlbridge.numerics.newton import INFEASIBLE, Evaluation
from rlbridge.numerics.shared_count import shared_count


@dataclass(frozen=True, eq=False)
class Problem:
    """Checked arrays, with the rows sorted by cluster and time."""

    y: Array
    x: Array
    offset: Array
    pairs: Pairs
    theta: ThetaModel
    marginal: bool
    negative: bool
    x_basis: Array
    """beta is this matrix times coordinates that have no units."""
    theta_basis: Array
    """The same for the coefficients of theta."""

    @property
    def bounded(self) -> bool:
        """Whether the coefficients of theta must be at least 0."""
        return self.theta.grouped and not self.negative


@dataclass(frozen=True)
class PairwiseEvaluation(Evaluation):
    row_slopes: Array
    """d pl / d eta for each row."""
    theta_scores: Array
    """(clusters, q): each cluster's gradient in the coordinates of theta."""


@dataclass(frozen=True, eq=False)
class PairTerms:
    """Each pair's log-probability and its derivatives. Those in one eta have shape (2, n)."""

    value: Array
    eta: Array
    theta: Array
    eta_eta: Array
    between_etas: Array
    eta_theta: Array
    theta_theta: Array

    def times(self, weight: Array) -> "PairTerms":
        return PairTerms(*(weight * part for part in vars(self).values()))


class PseudoLikelihood:
    """A function of the coordinates that `Problem.x_basis` and `theta_basis` define."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.x = problem.x @ problem.x_basis

    def __call__(self, point: Array, barrier: float = 0.0) -> Evaluation:
        """`barrier` times the log of every own rate is added, to keep those rates off zero."""
        problem, x, model = self.problem, self.x, self.problem.theta
        p, q = x.shape[1], len(point) - x.shape[1]
        eta = x @ point[:p] + problem.offset
        rate = np.exp(eta)
        value, hessian = 0.0, np.zeros((p + q, p + q))
        row_slopes, row_bends = np.zeros((2, len(x)))
        theta_scores = np.zeros((len(problem.pairs.clusters), q))
        for batch in problem.pairs.batches(lags=model.lag_form is not None):
            z = model.design(batch).dot(problem.theta_basis)
            theta = model.values(z, point[p:])
            y, rates = problem.y.take(batch.rows), rate.take(batch.rows)
            if problem.marginal:
                terms = marginal_terms(y, rates, theta, barrier)
            else:
                terms = component_terms(y, eta.take(batch.rows), rates, theta)
            if terms is None:
                return INFEASIBLE
            if batch.weight is not None:
                terms = terms.times(batch.weight)

            value += terms.value.sum()
            dtheta = model.gradient(z, theta)
            scores = dtheta * terms.theta[:, None]
            batch.add_to_rows(row_slopes, terms.eta)
            batch.add_to_rows(row_bends, terms.eta_eta)
            batch.add_to_clusters(theta_scores, scores)
            x_s, x_t = x.take(batch.rows, axis=0)
            between = (x_s.T * terms.between_etas) @ x_t
            hessian[:p, :p] += between + between.T
            hessian[p:, :p] += (dtheta.T * terms.eta_theta[0]) @ x_s
            hessian[p:, :p] += (dtheta.T * terms.eta_theta[1]) @ x_t
            hessian[p:, p:] += (dtheta.T * terms.theta_theta) @ dtheta
            if not model.grouped:
                hessian[p:, p:] += scores.T @ z
        hessian[:p, :p] += (x.T * row_bends) @ x
        hessian[:p, p:] = hessian[p:, :p].T
        gradient = np.concatenate([row_slopes @ x, theta_scores.sum(axis=0)])
        return PairwiseEvaluation(value, gradient, hessian, row_slopes, theta_scores)

    def cluster_scores(self, at: PairwiseEvaluation) -> Array:
        by_cluster = self.problem.pairs.clusters.sum(self.x * at.row_slopes[:, None])
        return np.hstack([by_cluster, at.theta_scores])


def component_terms(y: Array, log_own: Array, own: Array, theta: Array) -> PairTerms | None:
    """Derivatives in the log own rates and theta; None unless every mean is positive."""
    signed = theta.min() < 0
    if signed and (own + theta).min() <= 0:
        return None
    shared = (signed_pairs if signed else shared_count)(y.T, log_own.T, theta)
    return PairTerms(
        value=shared.log_pmf,
        eta=y - shared.mean - own,
        theta=shared.slope,
        eta_eta=shared.variance - own,
        between_etas=shared.variance,
        eta_theta=np.broadcast_to(shared.cross, y.shape),
        theta_theta=shared.bend,
    )


def marginal_terms(y: Array, mean: Array, theta: Array, barrier: float) -> PairTerms | None:
    """The chain rule through log own rate = log(exp(eta) - theta); None unless that exists."""
    own = mean - theta
    if not own.min() > 0:
        return None
    log_own = np.log(own)
    inner = component_terms(y, log_own, own, theta)
    if inner is None:
        return None
    slope, variance, cross = inner.eta + barrier, inner.between_etas, inner.eta_theta[0]
    # d log_own / d eta = gain, and d log_own / d theta = -inverse.
    inverse = 1 / own
    gain, both, rate_slope = mean * inverse, inverse[0] + inverse[1], slope * inverse
    return PairTerms(
        value=inner.value + barrier * (log_own[0] + log_own[1]),
        eta=slope * gain,
        theta=inner.theta - rate_slope[0] - rate_slope[1],
        eta_eta=gain * (gain * inner.eta_eta - theta * rate_slope),
        between_etas=variance * gain[0] * gain[1],
        eta_theta=gain * (cross - variance * both + 1 + rate_slope),
        theta_theta=inner.theta_theta
        + both * (variance * both - 2 * cross - 1)
        - (rate_slope * inverse).sum(axis=0),
    )
