"""Log-linear, piecewise-constant rates, and the transition probabilities that they imply."""

from dataclasses import dataclass

import numpy as np

from rlbridge._typing import Array, IntArray
from rlbridge.models.multistate.chain import NEVER, Chain, LogJet, log_probabilities
from rlbridge.numerics.clusters import distinct_rows


@dataclass(frozen=True, eq=False)
class Intervals:
    """Spans of time, each under the rates of one group of clusters with equal covariates."""

    group: IntArray
    start: Array
    end: Array

    def __len__(self) -> int:
        return len(self.group)

    def __getitem__(self, rows: IntArray | slice) -> "Intervals":
        return Intervals(self.group[rows], self.start[rows], self.end[rows])

    @staticmethod
    def from_zero(group: IntArray, end: Array) -> "Intervals":
        return Intervals(group, np.zeros(len(end)), end)


@dataclass(frozen=True, eq=False)
class RateModel:
    """log rate = design @ theta + offset, for each group, piece of time and transition."""

    chain: Chain
    breaks: Array
    design: Array  # (groups, pieces, transitions, parameters)
    offset: Array  # (groups, 1, transitions)

    def log_rates(self, theta: Array, group: IntArray | slice = slice(None)) -> Array:
        return self.design[group] @ theta + self.offset[group]

    def slopes(self, group: IntArray) -> Array:
        """d(log rates)/d(theta): (n, pieces * transitions, parameters)."""
        return self.design[group].reshape(len(group), -1, self.design.shape[-1])

    def durations(self, intervals: Intervals) -> Array:
        """The time that each interval spends in each piece."""
        edges = np.concatenate([[0.0], self.breaks, [np.inf]])
        return np.diff(np.clip(edges, intervals.start[:, None], intervals.end[:, None]))

    def distinct(self, intervals: Intervals) -> tuple[Intervals, IntArray]:
        """The intervals whose probabilities differ, and which of them each given one is."""
        first, which = distinct_rows(np.column_stack([intervals.group, self.durations(intervals)]))
        return intervals[first], which

    def batch_size(self, every_origin: bool) -> int:
        """How many intervals' second derivatives take some 16 MB."""
        states, rates = self.chain.n_states, self.design[0, ..., 0].size
        matrices = (states if every_origin else 1) * (states if len(self.breaks) else 1)
        return max(1, 2_000_000 // (matrices * states * rates**2))

    def transitions(self, theta: Array, intervals: Intervals, every_origin: bool = False) -> LogJet:
        """log P(start, end), with derivatives in the log rates of every piece."""
        durations = self.durations(intervals)
        with np.errstate(divide="ignore"):
            log_hazards = self.log_rates(theta, intervals.group) + np.log(durations)[..., None]
        result = None
        for piece in np.maximum(log_hazards, NEVER).swapaxes(0, 1):
            first, which = distinct_rows(piece)
            square = every_origin or result is not None
            step = log_probabilities(self.chain, piece[first], every_origin=square)[which]
            result = step if result is None else _product(result, step)
        assert result is not None
        return result


def weighted_hessian(weights: Array, jet: LogJet, slopes: Array) -> Array:
    """The Hessian in theta of sum(weights * log-probabilities)."""
    n, m, p = slopes.shape
    local = weights.reshape(n, 1, -1) @ jet.hessian.reshape(n, -1, m * m)
    return slopes.reshape(-1, p).T @ (local.reshape(n, m, m) @ slopes).reshape(-1, p)


def _product(early: LogJet, late: LogJet) -> LogJet:
    """Chapman-Kolmogorov in logs. The two factors' rates are different variables."""
    before, after = early[:, :, None, :], late[:, None]
    value = before.value + after.value.swapaxes(2, 3)  # (n, from, to, through)
    old, new = early.gradient.shape[-1], late.gradient.shape[-1]
    terms = LogJet.impossible(value.shape, old + new)
    terms.value[:] = np.maximum(value, NEVER)
    terms.gradient[..., :old] = before.gradient
    terms.gradient[..., old:] = after.gradient.swapaxes(2, 3)
    terms.hessian[..., :old, :old] = before.hessian
    terms.hessian[..., old:, old:] = after.hessian.swapaxes(2, 3)
    return terms.total()
