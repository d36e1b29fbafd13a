"""What a multistate fit has to say: boundaries, unidentified rates and lack of fit."""

import numpy as np

from rlbridge._typing import Array
from rlbridge.data.options import listing
from rlbridge.errors import AssumptionWarning, BoundaryWarning, InputError, SeparationWarning
from rlbridge.models.multistate.curves import entered_or_dead
from rlbridge.models.multistate.estimate import MAX_PHI, Estimate
from rlbridge.models.multistate.likelihood import Census
from rlbridge.models.multistate.parameters import Parameters
from rlbridge.models.multistate.stages import Stages
from rlbridge.numerics.sandwich import sandwich
from rlbridge.results.notes import Note, not_converged

_WINDOWS = 25
_PLAIN_GAP = 0.1
_FEW = 8


def limit_notes(parameters: Parameters, estimate: Estimate, method: str) -> list[Note]:
    """Explain every parameter without a standard error, or refuse if it is not identified."""
    names, p = np.array(parameters.names), len(parameters.names)
    zero, infinite = estimate.zero[:p], estimate.infinite[:p]
    rows = np.pad(parameters.public, ((0, 0), (0, int(estimate.has_frailty))))
    loose = estimate.undetermined(rows) & ~zero & ~infinite
    separated = loose[len(parameters.spans) :].any()
    unidentified = (zero & infinite) | (loose & ~separated)
    if estimate.converged and unidentified.any():
        raise InputError(
            f"These counts do not identify {listing(names[unidentified], 6)}: other values fit as "
            "well, as when nobody is in a stage during a piece, or there are too few times. "
            + _simplifications(parameters)
        )
    notes = []
    if not estimate.converged:
        ran_off = estimate.has_frailty and estimate.point[-1] >= np.log(MAX_PHI)
        cause = f"phi reached its limit of {MAX_PHI:g}. Use method='marginal'."
        notes.append(
            not_converged(estimate.iterations, cause if ran_off else _simplifications(parameters))
        )
    for limited, value, cause in (
        (zero, "-inf", "the counts fit best if this move never happens"),
        (infinite, "inf", "the stage is left faster than these times can show"),
    ):
        if limited.any():
            text = (
                f"{listing(names[limited], 12)} = {value}: {cause}. Such a limit has no standard "
                "error, and the other standard errors treat it as known."
            )
            notes.append(Note(text, BoundaryWarning))
    if separated:
        text = (
            f"There is no finite, unique estimate of {listing(names[loose], 12)}, as when nobody "
            "moves at some level of a covariate. Ignore any value without a standard error. Merge "
            "or drop those levels, or narrow acts_on=."
        )
        notes.append(Note(text, SeparationWarning))
    if method == "frailty" and not estimate.has_frailty:
        text = (
            "phi = 0 (log_phi = -inf, with no standard error): the clusters differ no more than "
            "chance would make them, and the other results are those of method='marginal'."
        )
        notes.append(Note(text, BoundaryWarning))
    return notes


def _simplifications(parameters: Parameters) -> str:
    ways = ["merge or drop stages"]
    if parameters.rates.death == "by_stage":
        ways += ["narrow dies_in=", "use death='common'"]
    if len(parameters.breaks):
        ways.append("give breaks= to chosen rates only, as in breaks={'stage': [5]}")
    return f"To simplify the model, {', or '.join(reversed(ways))}."


def dependence_notes(estimate: Estimate) -> list[Note]:
    """Warn if the clusters vary far more than independent individuals would make them."""
    curved = len(estimate.point) - estimate.flat.shape[1]
    if len(estimate.scores) < _FEW or not curved:
        return []
    # Under independence the total is about chi-square on (clusters - 1) * curved.
    terms = (estimate.scores @ estimate.bread * estimate.scores).sum(axis=1)
    effect = terms.sum() / curved
    if effect < 2 or effect - 1 < 2 * np.sqrt(len(terms) * terms.var(ddof=1)) / curved:
        return []
    known = estimate.bread.diagonal() > 1e-20
    ratios = sandwich(estimate.bread, estimate.scores).diagonal()[known]
    worst = np.sqrt((ratios / estimate.bread.diagonal()[known]).max())
    text = (
        "The clusters differ more than independent individuals would: robust standard errors are "
        f"up to {worst:.1f} times these. Use cov_type='robust', or method='frailty'."
    )
    return [Note(text, AssumptionWarning)]


def synchrony_notes(stages: Stages, census: Census, occupancy: Array) -> list[Note]:
    """Warn if living cluster mates are in different stages less than half as often as fitted.

    Pooled curves can fit well even so, when each cluster moults at once but on its own day.
    """
    live = census.counts[:, : stages.chain.n_live]
    rows = live.sum(axis=1) > 1
    live, chance = live[rows], occupancy[rows, : stages.chain.n_live] + 1e-300
    size = live.sum(axis=1)
    apart = ((size**2 - (live**2).sum(axis=1)) / (size - 1)).sum()
    expected = size @ (1 - ((chance / chance.sum(axis=1, keepdims=True)) ** 2).sum(axis=1))
    counts_each = len(census.time) / len(census.clusters)
    if expected < _FEW * counts_each or apart > expected / 2:
        return []
    text = (
        f"Individuals move in step: {apart / size.sum():.0%} of living pairs in a cluster are in "
        f"different stages, against {expected / size.sum():.0%} for independent individuals with "
        "these rates. The rates fit single clusters badly, as when moulting is synchronous, and "
        "describe at best the pooled curves of goodness_of_fit()."
    )
    return [Note(text, AssumptionWarning)]


def misfit_notes(stages: Stages, census: Census, occupancy: Array) -> list[Note]:
    """Warn if an entry-time curve misses the counts by much, and by more than chance allows.

    Times are pooled into windows. The variance of a window's residual is the larger of what
    independent individuals would give and what the clusters show.
    """
    events = entered_or_dead(stages.chain)
    size = census.counts.sum(axis=1, keepdims=True)
    chance = np.clip(occupancy @ events.T, 0, 1)
    residual = census.counts @ events.T - size * chance
    deviation = np.sqrt(size * chance * (1 - chance) + 0.25 / size)
    times, rank = np.unique(census.time, return_inverse=True)
    windows = rank * min(_WINDOWS, len(times)) // len(times)
    n_clusters, worst, text = len(census.clusters), _PLAIN_GAP, ""
    for window in range(windows.max() + 1):
        inside = windows == window
        present = census.clusters.sum(inside.astype(float)) > 0
        sizes, residuals, deviations = (
            census.clusters.sum(values * inside[:, None])[present]
            for values in (size, residual, deviation)
        )
        if len(sizes) < _FEW and n_clusters > 1:
            continue
        gap = residuals.sum(axis=0) / sizes.sum()
        between = ((residuals - sizes * gap) ** 2).sum(axis=0) * len(sizes) / max(len(sizes) - 1, 1)
        error = np.sqrt(np.maximum(between, (deviations**2).sum(axis=0))) / sizes.sum()
        plain = np.abs(gap) * (np.abs(gap) > 4 * error)
        if plain.max() > worst:
            k, worst = int(plain.argmax()), plain.max()
            fitted = (size * chance)[inside, k].sum() / sizes.sum()
            text = (
                f"The fitted rates miss the counts: near time {np.median(census.time[inside]):g}, "
                f"{fitted + gap[k]:.0%} have reached {stages.names[k + 1]!r}"
                f"{' or died' * (stages.dead not in (None, stages.names[k + 1]))}, against a "
                f"fitted {fitted:.0%}. Stages may last more evenly than constant rates allow. See "
                "goodness_of_fit(), and try breaks= or covariates."
            )
    return [Note(text, AssumptionWarning)] if text else []
