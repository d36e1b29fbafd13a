"""Reading a formula: R's spellings, and the columns that it uses."""

import ast
import builtins
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from rlbridge.data.expressions import HELPERS, rewrite
from rlbridge.data.sealed import refuse_if_sealed
from rlbridge.errors import InputError

CALL_PREFIX = "_call_"
"""Put before a function's name when a column has the same name, and removed from term names."""

_FACTOR_CALLS = ("C", "factor", "as_factor")
_FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    "factor": TRANSFORMS["C"],
    "as_factor": TRANSFORMS["C"],
    "as_numeric": lambda values: pd.Series(values).astype(float),
    "cbind": lambda *columns: np.column_stack(columns),
    "ifelse": lambda test, yes, no: pd.Series(np.where(test, yes, no)),
    "exp10": lambda x: 10.0**x,  # formulaic's own is x ** 10
    "pd": pd,
    **{name: getattr(np, name) for name in ("abs", "sqrt", "log1p", "sin", "cos", "pi")},
}
_SUMMARIES = {"mean": np.mean, "median": np.median, "sd": lambda values: np.std(values, ddof=1)}
_CALLS = _FUNCTIONS | _SUMMARIES
CONTEXT = _CALLS | {CALL_PREFIX + name: value for name, value in _CALLS.items()} | HELPERS
_ROW_WISE = {prefix + name for name in (*_FUNCTIONS, "offset", "Q") for prefix in ("", CALL_PREFIX)}

_TOKEN = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|[^\W\d][\w.]*(?P<call>\s*\()?|!=|.""", re.DOTALL)
_R_CONSTANTS = {"TRUE": "True", "FALSE": "False"}
# As words, these bind less tightly than comparisons, which is how R reads the symbols.
_R_OPERATORS = {"^": "**", "&": " and ", "|": " or ", "!": " not "}
_BARE = re.compile(r"\w+\((`[^`]*`|\w+)[,)]")
_R_ONLY = {
    "lag": "depends on the order of the rows. Add it as a column",
    "relevel": "is not known here. Write C(x, contr.treatment('level'))",
    "c": "is not known here. Write a list in square brackets",
    "ns": "is not known here. Write bs(x, df=4) for a spline",
}
_LEVEL_CODES = re.compile(r"\bas[._]numeric\(\s*(as[._]factor|factor|C)\(")
_HANDLES_MISSING = re.compile(r"\b(fillna|isna|notna|isnull|notnull|isnan|nan_to_num)\b")


@dataclass(frozen=True)
class ParsedFormula:
    response: str | None
    """A Python expression, with backticks around awkward names."""
    predictors: Any
    """The right side as formulaic parsed it, less the offsets."""
    offsets: tuple[str, ...]
    response_variables: tuple[str, ...]
    variables: tuple[str, ...]
    """The columns that the right side uses."""
    factors: frozenset[str]
    """Those that it declares categorical, as in C(x)."""
    grouped: frozenset[str]
    """Those of them that it first groups, as in C(x > 3)."""
    may_be_missing: frozenset[str]
    """Those whose missing values it handles itself, as in I(x.fillna(0))."""
    written: Mapping[str, str]
    """The user's spelling of each piece of code that was rewritten."""
    may_mix_rows: bool
    """Whether the right side calls anything that could make one row depend on the others."""

    def spelling(self, name: str) -> str:
        """A term's or column's name as the user would write it."""
        for code in sorted(self.written, key=len, reverse=True):
            name = name.replace(code, self.written[code])
        return name.replace(CALL_PREFIX, "")


def parse_formula(text: Any, columns: Collection[Any]) -> ParsedFormula:
    if not isinstance(text, str):
        raise InputError(f"A formula is text, as in 'y ~ x', not a {type(text).__name__}.")
    if text not in ("1", "~ 1"):
        refuse_if_sealed(f"the formula {text!r}")
    return _parse(text, frozenset(name for name in columns if isinstance(name, str)))


@lru_cache(maxsize=128)
def _parse(text: str, columns: frozenset[str]) -> ParsedFormula:
    tildes = [token.start() for token in _TOKEN.finditer(text) if token[0] == "~"]
    left, right = (text[: tildes[0]].strip(), text[tildes[0] + 1 :]) if tildes else ("", text)
    response = f"`{left}`" if left in columns else _translate(left, columns, in_code=True) or None
    if _LEVEL_CODES.search(text):
        raise InputError(
            "as.numeric(factor(x)) numbers the levels in R, and cannot here. Add the scores as a "
            "column."
        )
    written: dict[str, str] = {}
    foreign = []

    def runnable(code: str) -> str:
        new, calls_others = rewrite(code, _ROW_WISE)
        written[new] = code
        foreign.append(calls_others)
        return new

    def as_run(factor: Factor) -> Factor:
        if factor.eval_method.value != "python":
            return factor
        return Factor(runnable(factor.expr), eval_method=factor.eval_method)

    try:
        parsed = formulaic.Formula(_translate(right, columns, in_code=False))
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise SyntaxError("it must have one '~' and no '|'")
        used: dict[str, list[str]] = {}
        terms, offsets = [], []
        for term in parsed:
            for factor in term.factors:
                kind = factor.eval_method.value
                if kind != "literal":
                    code = factor.expr if kind == "python" else f"`{factor.expr}`"
                    used[code] = _variables(code, columns)
            if len(term.factors) == 1 and term.factors[0].expr.startswith("offset("):
                offsets.append(runnable(term.factors[0].expr.removeprefix("offset")))
            else:
                terms.append(Term(map(as_run, term.factors)))
        response_variables = _variables(response, columns) if response else []
        may_mix_rows = any(foreign)
        response = response and runnable(response)
    except (FormulaicError, SyntaxError, ValueError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        hint = " Clusters and random effects are arguments, not terms." if "|" in right else ""
        raise InputError(f"The formula {text!r} cannot be read: {cause}.{hint}") from None

    variables = tuple(dict.fromkeys(name for names in used.values() for name in names))
    declared = tuple(f"{prefix}{call}(" for call in _FACTOR_CALLS for prefix in ("", CALL_PREFIX))
    factors = [code for code in used if code.startswith(declared)]
    return ParsedFormula(
        response=response,
        predictors=formulaic.SimpleFormula(terms),
        offsets=tuple(offsets),
        response_variables=tuple(response_variables),
        variables=variables,
        written=written,
        may_mix_rows=may_mix_rows,
        factors=frozenset(name for code in factors for name in used[code]),
        grouped=frozenset(n for code in factors if not _BARE.match(code) for n in used[code]),
        may_be_missing=frozenset(
            name
            for name in variables
            if all(_HANDLES_MISSING.search(code) for code in used if name in used[code])
        ),
    )


def _translate(text: str, columns: frozenset[str], in_code: bool) -> str:
    """Rewrite what R and Python read differently inside function calls."""
    open_brackets = [in_code]  # whether each open bracket holds Python code
    pieces = []
    for token in _TOKEN.finditer(text):
        piece, code = token[0], open_brackets[-1]
        if token["call"]:
            name = re.sub(r"^as\.", "as_", piece[:-1].strip())
            if name in _R_ONLY:
                raise InputError(f"{name}() {_R_ONLY[name]}.")
            piece = f"{CALL_PREFIX if name in columns and name in _CALLS else ''}{name}("
            open_brackets.append(True)
        elif piece in "({":
            open_brackets.append(code or piece == "{")
        elif piece in ")}" and len(open_brackets) > 1:
            open_brackets.pop()
        elif code and piece in _R_OPERATORS:
            piece = _R_OPERATORS[piece]
        elif code and piece in columns and "." in piece:
            piece = f"`{piece}`"
        elif code and piece not in columns:
            piece = _R_CONSTANTS.get(piece, piece)
        pieces.append(piece)
    return "".join(pieces)


def _variables(code: str, columns: frozenset[str]) -> list[str]:
    """The names in a Python expression that must be columns."""
    quoted = re.findall(r"`([^`]*)`", code)
    nodes = list(ast.walk(ast.parse(re.sub(r"`[^`]*`", "(None)", code).strip(), mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = [call.func for call in calls]
    for call in calls:
        if isinstance(call.func, ast.Name) and call.func.id == "Q":
            quoted += [str(arg.value) for arg in call.args if isinstance(arg, ast.Constant)]
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in functions]
    return quoted + [
        name
        for name in names
        if name in columns or not (name in CONTEXT or hasattr(builtins, name))
    ]
