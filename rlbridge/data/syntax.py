"""Reading a formula: R's spellings, and the columns that it uses."""

import ast
import builtins
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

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
CONTEXT = _FUNCTIONS | {CALL_PREFIX + name: value for name, value in _FUNCTIONS.items()}

_TOKEN = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|[^\W\d][\w.]*(?P<call>\s*\()?|.""", re.DOTALL)
_R_CONSTANTS = {"TRUE": "True", "FALSE": "False"}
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
    may_be_missing: frozenset[str]
    """Those whose missing values it handles itself, as in I(x.fillna(0))."""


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
                offsets.append(term.factors[0].expr.removeprefix("offset"))
            else:
                terms.append(term)
        response_variables = _variables(response, columns) if response else []
    except (FormulaicError, SyntaxError, ValueError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        hint = " Clusters and random effects are arguments, not terms." if "|" in right else ""
        raise InputError(f"The formula {text!r} cannot be read: {cause}.{hint}") from None

    variables = tuple(dict.fromkeys(name for names in used.values() for name in names))
    declared = tuple(f"{prefix}{call}(" for call in _FACTOR_CALLS for prefix in ("", CALL_PREFIX))
    return ParsedFormula(
        response=response,
        predictors=formulaic.SimpleFormula(terms),
        offsets=tuple(offsets),
        response_variables=tuple(response_variables),
        variables=variables,
        factors=frozenset(v for code in used if code.startswith(declared) for v in used[code]),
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
            if name == "lag":
                raise InputError("lag() depends on the order of the rows. Add it as a column.")
            piece = f"{CALL_PREFIX if name in columns and name in _FUNCTIONS else ''}{name}("
            open_brackets.append(True)
        elif piece in "({":
            open_brackets.append(code or piece == "{")
        elif piece in ")}" and len(open_brackets) > 1:
            open_brackets.pop()
        elif code and piece == "^":
            piece = "**"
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
