"""A formula and a table become a response and a checked design matrix."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.utils.stateful_transforms import stateful_eval

from rlbridge._typing import Array, BoolArray, IntArray
from rlbridge.data.frames import (
    Table,
    as_frame,
    as_numbers,
    column,
    is_text,
    refuse_stray_words,
    rows_where,
)
from rlbridge.data.labels import encode_labels
from rlbridge.data.options import listing
from rlbridge.data.syntax import CONTEXT, ParsedFormula, parse_formula
from rlbridge.errors import InputError
from rlbridge.numerics.basis import first_aliased, triangular_factor, whitener

MAX_COLUMNS = 2000
INTERCEPTS = ("Intercept", "(Intercept)")
"""The name of the constant column, from formulaic and from R."""


@dataclass(frozen=True)
class ColumnFormula:
    """A formula that has been evaluated already: it only points at columns of the table.

    Every model takes one in place of a formula. This is how R's model matrices and the data in a
    bundle enter, with nothing parsed or run.
    """

    response: tuple[str, ...]
    columns: tuple[str, ...]
    names: tuple[str, ...]
    terms: Mapping[str, Sequence[int]] = field(default_factory=dict)
    offset: str | None = None
    text: str = ""

    def __str__(self) -> str:
        return self.text


Formula = str | ColumnFormula


@dataclass(frozen=True, eq=False)
class Encoder:
    """Turns new rows into design rows, as the fitted rows were."""

    formula: ParsedFormula | ColumnFormula
    spec: Any
    covariates: pd.DataFrame
    """The columns that the right side uses, in the fitted rows."""

    def encode(self, data: Table) -> tuple[Array, Array]:
        """Design rows and offsets, NaN in the rows that lack a value."""
        self._require_row_wise()
        frame = as_frame(data, "newdata", uses=covariate_names(self.formula))
        rows = np.flatnonzero(_complete(frame, _required(self.formula, response=False)))
        x, offset, _, failed = _materialise(self.formula, self._covariates(frame, rows), self.spec)
        full = np.full((len(frame), x.shape[1] + 1), np.nan)
        full[rows[~failed], :-1] = x
        full[rows[~failed], -1] = 0.0 if offset is None else offset[~failed]
        return full[:, :-1], full[:, -1]

    @cached_property
    def row_wise(self) -> bool:
        """Whether fitted rows, encoded alone, come out as they did among the others."""
        if isinstance(self.formula, ColumnFormula) or not self.formula.may_mix_rows:
            return True
        x, offset, *_ = _materialise(self.formula, self.covariates, self.spec)
        for row in np.linspace(0, len(x) - 1, 5, dtype=int):
            try:
                own, shift, *_ = _materialise(self.formula, self.covariates.iloc[[row]], self.spec)
            except InputError:
                return False
            if len(own) != 1 or not np.allclose(own[0], x[row], rtol=1e-9, atol=1e-12):
                return False
            if offset is not None and shift is not None and not np.isclose(shift[0], offset[row]):
                return False
        return True

    def _require_row_wise(self) -> None:
        if not self.row_wise:
            raise InputError(
                "A term of the formula, such as a rank or a quantile group, depends on the other "
                "rows, so it has no value for new ones. Add it to the data as a column, and refit."
            )

    def _covariates(self, frame: pd.DataFrame, rows: IntArray) -> pd.DataFrame:
        new = _covariates(self.formula, frame, rows, check_words=False)
        for name, fitted in self.covariates.items():
            if not is_text(fitted):
                as_numbers(new[name], f"Column {name!r}")
                continue
            unseen = ~new[name].isin(fitted.cat.categories) & new[name].notna()
            if unseen.any():
                raise InputError(
                    f"Column {name!r} has {listing(new[name][unseen].unique())} in "
                    f"{rows_where(new, unseen)}, which the fit has not seen. Its levels are "
                    f"{listing(fitted.cat.categories, limit=10)}."
                )
            new[name] = new[name].astype(object).astype(fitted.dtype)
        return new


@dataclass(frozen=True, eq=False)
class Design:
    """The right side of a formula, evaluated on the complete rows."""

    text: str
    x: Array
    names: tuple[str, ...]
    terms: Mapping[str, tuple[int, ...]]
    offset: Array | None
    encoder: Encoder

    @cached_property
    def _factor(self) -> Array:
        return triangular_factor(self.x)

    def whitener(self) -> Array:
        """The T that makes x @ T orthonormal. Refuses aliased columns."""
        refuse_aliased(self._factor, self.names)
        return whitener(self.x, self._factor)

    def as_columns(
        self, prefix: str = "x", response: Sequence[str] = ("y",)
    ) -> tuple[ColumnFormula, dict[str, Array]]:
        """The same design as plain columns, and the formula that points at them."""
        columns = {f"{prefix}{j + 1}": self.x[:, j] for j in range(len(self.names))}
        offset = None if self.offset is None else f"{prefix}_offset"
        formula = ColumnFormula(
            tuple(response), tuple(columns), self.names, dict(self.terms), offset, self.text
        )
        if offset and self.offset is not None:
            columns[offset] = self.offset
        return formula, columns


def refuse_aliased(factor: Array, names: Sequence[str], where: str = "") -> None:
    """Name the first redundant column of the design whose triangular factor this is."""
    aliased = first_aliased(factor)
    if aliased is None:
        return
    j, parts = aliased
    if parts:
        cause = f"is aliased: it is a combination of {listing([names[i] for i in parts], 5)}"
    else:
        cause = "is zero in every row"
    raise InputError(
        f"The design column {names[j]!r} {cause}{where}, so its coefficient is not identified. "
        "Drop a term from the formula, or merge the levels concerned."
    )


def read_formula(formula: Formula, frame: pd.DataFrame) -> ParsedFormula | ColumnFormula:
    return formula if isinstance(formula, ColumnFormula) else parse_formula(formula, frame.columns)


def covariate_names(formula: ParsedFormula | ColumnFormula) -> tuple[str, ...]:
    if isinstance(formula, ColumnFormula):
        return formula.columns + ((formula.offset,) if formula.offset else ())
    return formula.variables


def response_names(formula: ParsedFormula | ColumnFormula) -> tuple[str, ...]:
    return formula.response if isinstance(formula, ColumnFormula) else formula.response_variables


def build_designs(
    formulas: Sequence[Formula],
    frame: pd.DataFrame,
    complete: BoolArray | None = None,
    response: bool = True,
) -> tuple[list[Design], tuple[pd.Series, ...], IntArray]:
    """The formulas' designs, the first one's response, and the rows that they all share.

    One mask drops a row that `complete` excludes, that lacks an input, or for which a term is NaN.
    The terms are then evaluated afresh, so that the fit equals the fit to the remaining rows.
    """
    parsed = [read_formula(formula, frame) for formula in formulas]
    needed = [name for i, f in enumerate(parsed) for name in _required(f, response and i == 0)]
    keep = _complete(frame, needed) & (True if complete is None else complete)
    rows = np.flatnonzero(keep)
    while rows.size:
        outcome = evaluate_response(parsed[0], frame, rows) if response else ()
        tables = [_covariates(formula, frame, rows) for formula in parsed]
        results = [_materialise(f, table) for f, table in zip(parsed, tables, strict=True)]
        failures = [result[-1] for result in results] + [y.isna().to_numpy() for y in outcome]
        failed = np.logical_or.reduce(failures)
        if not failed.any():
            parts = zip(formulas, parsed, tables, results, strict=True)
            return [_design(str(t), f, c, *r[:3]) for t, f, c, r in parts], outcome, rows
        rows = rows[~failed]
    empty = [name for name in needed if frame[name].isna().all()]
    cause = f"column {listing(empty)} is empty" if empty else "each lacks a value that is needed"
    raise InputError(f"No row is left to fit: {cause}.")


def evaluate_response(
    formula: ParsedFormula | ColumnFormula, frame: pd.DataFrame, rows: IntArray | None = None
) -> tuple[pd.Series, ...]:
    """The left side: one series, or two for cbind(successes, failures)."""
    columns = {n: take(column(frame, n, "the formula"), rows) for n in response_names(formula)}
    if not columns:
        raise InputError("The formula needs a response column on its left, as in 'y ~ x'.")
    if isinstance(formula, ColumnFormula) or str(formula.response).strip("`") in columns:
        return tuple(columns.values())
    table = pd.DataFrame({name: _computable(values) for name, values in columns.items()})
    result = np.asarray(_evaluate(formula, str(formula.response), table))
    name = formula.spelling(str(formula.response))
    if result.shape[:1] != (len(table),):
        raise InputError(f"The response {name} must give one value a row.")
    parts = result.reshape(len(table), -1).T
    return tuple(pd.Series(part, index=table.index, name=name) for part in parts)


def take(values: pd.Series, rows: IntArray | None) -> pd.Series:
    """The given rows, which are in increasing order; no copy when they are all."""
    return values if rows is None or len(rows) == len(values) else values.iloc[rows]


def _required(formula: ParsedFormula | ColumnFormula, response: bool) -> list[str]:
    optional = formula.may_be_missing if isinstance(formula, ParsedFormula) else frozenset()
    names = [name for name in covariate_names(formula) if name not in optional]
    return names + list(response_names(formula) if response else ())


def _complete(frame: pd.DataFrame, names: Sequence[str]) -> BoolArray:
    keep = np.ones(len(frame), dtype=bool)
    for name in dict.fromkeys(names):
        keep &= column(frame, name, "the formula").notna().to_numpy()
    return keep


def _computable(values: pd.Series) -> pd.Series:
    """Floats for numbers, since integers overflow silently in powers and interactions."""
    if is_text(values):
        refuse_stray_words(values, f"Column {values.name!r}", "Correct it, or leave it empty.")
        return values
    if values.dtype == bool:
        return values
    return pd.Series(as_numbers(values, f"Column {values.name!r}"), index=values.index)


def _covariates(
    formula: ParsedFormula | ColumnFormula,
    frame: pd.DataFrame,
    rows: IntArray,
    check_words: bool = True,
) -> pd.DataFrame:
    """The right side's columns in the forms that formulaic treats correctly."""
    declared = formula.factors if isinstance(formula, ParsedFormula) else frozenset()
    table: dict[str, Any] = {}
    for name in covariate_names(formula):
        values = take(column(frame, name, "the formula"), rows)
        if is_text(values):
            if check_words and name not in declared and values.dtype != "category":
                remedy = f"Correct it, or write C({name}) if these are categories."
                refuse_stray_words(values, f"Column {name!r}", remedy)
            codes, levels = encode_labels(values)
            plain = pd.Index(list(levels), dtype=object)
            _refuse_hidden_levels(name, plain)
            ordered = values.dtype == "category" and values.cat.ordered
            table[name] = pd.Categorical.from_codes(codes, plain, ordered=ordered)
        elif name in declared and values.dtype.kind in "iubM" and not values.hasnans:
            kind = values.dtype.kind
            table[name] = values.to_numpy(dtype={"b": bool, "M": None}.get(kind, np.int64))
        else:
            table[name] = _computable(values).to_numpy()
    return pd.DataFrame(table, index=frame.index[rows], copy=False)


def _refuse_hidden_levels(name: str, levels: pd.Index) -> None:
    """formulaic takes such a level for its own metadata, and silently gives it no column."""
    hidden = [level for level in levels if isinstance(level, str) and level.startswith("__")]
    if hidden:
        raise InputError(
            f"Column {name!r} has the level {listing(hidden)}. A level may not begin with two "
            "underscores: rename it."
        )


def _evaluate(formula: ParsedFormula, code: str, table: pd.DataFrame) -> Any:
    try:
        with np.errstate(all="ignore"):
            return stateful_eval(code, CONTEXT | dict(table.items()), {}, {}, None)
    except Exception as error:
        text = f"{code} in the formula cannot be evaluated: {error}."
        raise InputError(formula.spelling(text)) from error


def _materialise(
    formula: ParsedFormula | ColumnFormula, covariates: pd.DataFrame, spec: Any = None
) -> tuple[Array, Array | None, Any, BoolArray]:
    """Design rows, offset, formulaic's record of the encoding, and the rows where a term is NaN."""
    failed = np.zeros(len(covariates), dtype=bool)
    if isinstance(formula, ColumnFormula):
        x = np.empty((len(covariates), len(formula.columns)))
        for j, name in enumerate(formula.columns):
            x[:, j] = as_numbers(covariates[name], f"Column {name!r}")
        given = covariates[formula.offset].to_numpy(dtype=float) if formula.offset else None
        return x, given, None, failed

    table = covariates.reset_index(drop=True)
    offset = None
    for code in formula.offsets:
        values = np.broadcast_to(_evaluate(formula, code, table), len(table))
        part = as_numbers(
            pd.Series(values, index=covariates.index), f"offset{formula.spelling(code)}"
        )
        offset = part if offset is None else offset + part
        failed |= np.isnan(part)
    if spec is None:
        _refuse_too_wide(formula, table)
        spec = ModelSpec(formula=formula.predictors, output="numpy")
    dropped = set(np.flatnonzero(failed).tolist())
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = spec.get_model_matrix(table, context=CONTEXT, drop_rows=dropped)
    except DataMismatchWarning as error:
        levels = str(error).partition("{")[2].partition("}")[0]
        raise InputError(f"A factor has levels that the fit has not seen: {levels}.") from None
    except (FormulaicError, ValueError, TypeError, KeyError) as error:
        text = f"The formula cannot be evaluated: {error}"
        raise InputError(formula.spelling(text)) from error
    failed[list(dropped)] = True
    x = np.asarray(matrix, dtype=float)
    if not np.isfinite(x.sum()):
        for name, term in zip(matrix.model_spec.column_names, x.T, strict=True):
            what = f"The term {formula.spelling(name)}"
            as_numbers(pd.Series(term, index=covariates.index[~failed]), what)
    return x, offset, matrix.model_spec, failed


def _refuse_too_wide(formula: ParsedFormula, table: pd.DataFrame) -> None:
    for name, values in table.items():
        if len(table) > MAX_COLUMNS and (is_text(values) or name in formula.factors):
            levels = values.nunique()
            if levels > MAX_COLUMNS:
                raise InputError(
                    f"Column {name!r} has {levels} levels, and a factor may have {MAX_COLUMNS}. "
                    "If it holds numbers, convert it; if it is an id, leave it out of the formula."
                )


def _design(
    text: str,
    formula: ParsedFormula | ColumnFormula,
    covariates: pd.DataFrame,
    x: Array,
    offset: Array | None,
    spec: Any,
) -> Design:
    if isinstance(formula, ColumnFormula):
        names = formula.names
        terms = dict(formula.terms) or {name: [j] for j, name in enumerate(names)}
    else:
        names = tuple(map(formula.spelling, spec.column_names))
        terms = {
            "Intercept" if str(term) == "1" else formula.spelling(str(term)): columns
            for term, columns in spec.term_indices.items()
        }
    places = {term: tuple(columns) for term, columns in terms.items() if len(columns)}
    return Design(text, x, names, places, offset, Encoder(formula, spec, covariates))
