"""Wald and likelihood-ratio tests."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints
from scipy import special

from rlbridge._typing import Array
from rlbridge.data.options import listing, suggestion
from rlbridge.errors import InputError
from rlbridge.numerics.differences import jacobian

Hypothesis = str | Sequence[Any] | Mapping[str, float] | Array | Callable[[pd.Series], Any]


@dataclass(frozen=True)
class HypothesisTest:
    """A test's outcome. With `df_denom` the statistic is F, otherwise chi-square."""

    name: str
    statistic: float
    df: float
    pvalue: float
    df_denom: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Under the names that tables use."""
        return {"p_value" if key == "pvalue" else key: item for key, item in asdict(self).items()}

    def __repr__(self) -> str:
        law = f"chi2({self.df:g})"
        if self.df_denom is not None:
            law = f"F({self.df:g}, {self.df_denom:.4g})"
        return f"{self.name}: {law} = {self.statistic:.4g}, p = {self.pvalue:.4g}"


def tabulate_tests(tests: Mapping[str, HypothesisTest], index: str = "test") -> pd.DataFrame:
    table = pd.DataFrame(
        [test.to_dict() for test in tests.values()],
        index=pd.Index(list(tests), name=index),
        columns=["statistic", "df", "df_denom", "p_value"],
    )
    return table.drop(columns="df_denom") if table["df_denom"].isna().all() else table


def wald(
    difference: Array,
    gradient: Array,
    covariance: Array,
    df_denom: float | None = None,
    name: str = "Wald test",
) -> HypothesisTest:
    """Test difference = 0, where the rows of `gradient` are its derivatives.

    Restrictions that follow from the others are not counted.
    """
    used = (gradient != 0).any(axis=0)
    variances = covariance.diagonal()[used]
    if not used.any() or not (variances > 0).all():
        raise InputError(
            "The hypothesis involves no parameter, or one without a standard error (fixed, on a "
            "boundary or not identified). Use a likelihood-ratio test, where the model has one."
        )
    errors = np.sqrt(variances)
    scaled = gradient[:, used] * errors
    lengths = np.linalg.norm(scaled, axis=1)
    lengths[lengths <= 1e-12 * lengths.max()] = lengths.max()
    left, singular, right = np.linalg.svd(scaled / lengths[:, None], full_matrices=False)
    rank = int((singular > 1e-9 * singular[0]).sum())
    target = difference / lengths
    projected = left[:, :rank].T @ target
    if np.linalg.norm(target - left[:, :rank] @ projected) > 1e-6 * (1 + np.linalg.norm(target)):
        raise InputError("The restrictions of the hypothesis contradict each other.")
    correlation = covariance[np.ix_(used, used)] / np.outer(errors, errors)
    values, vectors = np.linalg.eigh(right[:rank] @ correlation @ right[:rank].T)
    if values[0] <= 1e-14 * values[-1]:
        raise InputError(
            f"The covariance of these {rank} restrictions is singular, as when there are too few "
            "clusters. Test fewer at once."
        )
    statistic = float(((vectors.T @ (projected / singular[:rank])) ** 2 / values).sum())
    if df_denom is None:
        return HypothesisTest(name, statistic, rank, float(special.chdtrc(rank, statistic)))
    ratio = statistic / rank
    return HypothesisTest(name, ratio, rank, float(special.fdtrc(rank, df_denom, ratio)), df_denom)


def likelihood_ratio(
    gain: float, df: int, on_boundary: bool = False, name: str = "Likelihood-ratio test"
) -> HypothesisTest:
    """The test for a `gain` in log-likelihood.

    If the null puts one parameter on a boundary, the statistic follows an equal mixture of
    chi-squares on df - 1 and df (Self and Liang 1987).
    """
    statistic = 2 * gain if gain > 1e-9 else 0.0
    pvalue = float(special.chdtrc(df, statistic))
    if on_boundary:
        fewer = float(special.chdtrc(df - 1, statistic)) if df > 1 else float(statistic == 0)
        pvalue, name = (pvalue + fewer) / 2, f"{name} (boundary mixture)"
    return HypothesisTest(name, statistic, df, pvalue)


def linearise(
    hypothesis: Hypothesis, value: Any, params: pd.Series, errors: Array
) -> tuple[Array, Array]:
    """A hypothesis as g(params) = 0: g at the estimates, and its Jacobian."""
    names, estimates = list(params.index), params.to_numpy()
    if callable(hypothesis):
        function = hypothesis

        def smooth(point: Array) -> Array:
            return np.ravel(np.asarray(function(pd.Series(point, index=names)), dtype=float))

        steps = 1e-3 * np.where(errors > 0, errors, 1e-2)
        observed, gradient = smooth(estimates), jacobian(smooth, estimates, steps)
    else:
        gradient, constants = _linear(hypothesis, names)
        used = (gradient != 0).any(axis=0)
        observed = gradient[:, used] @ estimates[used] - constants
    if np.size(value) not in (1, len(observed)):
        raise InputError(f"value must have one number, or {len(observed)}: one a restriction.")
    if not np.isfinite(gradient).all():
        raise InputError("The hypothesis is not finite near the estimates.")
    return observed - _null_values(value), gradient


def _null_values(values: Any) -> Array:
    try:
        numbers = np.ravel(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(f"The values of a hypothesis must be finite numbers, not {values!r}.")
    return numbers


def _linear(hypothesis: Any, names: list[str]) -> tuple[Array, Array]:
    """The matrix L and the constants c of L params = c."""
    if isinstance(hypothesis, Mapping):
        matrix, constants = _from_text(", ".join(hypothesis), names)
        return matrix, constants + _null_values(list(hypothesis.values()))
    if isinstance(hypothesis, str):
        return _from_text(hypothesis, names)
    if isinstance(hypothesis, Sequence) and all(isinstance(part, str) for part in hypothesis):
        return _from_text(", ".join(hypothesis), names)
    try:
        matrix = np.atleast_2d(np.asarray(hypothesis, dtype=float))
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise InputError(
            "A hypothesis is text such as 'a = b', a function of the parameters, or a matrix "
            f"with one column for each of the {len(names)} parameters."
        )
    return matrix, np.zeros(len(matrix))


def _from_text(text: str, names: list[str]) -> tuple[Array, Array]:
    # Coefficient names hold brackets and operators, so they are replaced before parsing.
    known = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    aliases = [f"p_{j}_" for j in range(len(names))]
    plain = re.sub(
        rf"(?<![\w.])`?({known})`?(?![\w\[])", lambda m: f" {aliases[names.index(m[1])]} ", text
    )
    plain = re.sub(
        r"(?<![\w.])[\d.]+[eE][-+]?\d+", lambda m: np.format_float_positional(float(m[0])), plain
    )
    for word in re.findall(r"(?<![\w.])[^\W\d][^\s=,+*/-]*", plain):
        if word not in aliases:
            raise InputError(
                f"The hypothesis names {word!r}, which is not a parameter."
                f"{suggestion(word, names)} The parameters are {listing(names, limit=15)}."
            )
    # The parser has no unary minus after '='.
    plain = re.sub(r"=+\s*-", "= 0 -", plain).replace("==", "=")
    try:
        constraints = LinearConstraints.from_spec(plain, variable_names=aliases)
    except (FormulaicError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"The hypothesis {text!r} is not a list of linear equations such as 'a = 2 * b, c = 0'"
            ". For any other, pass a function of the parameters."
        ) from error
    matrix = np.asarray(constraints.constraint_matrix, dtype=float)
    return matrix, np.asarray(constraints.constraint_values, dtype=float)
