"""The code inside a formula's calls, rewritten so that it computes what R would.

numpy adds booleans by "or" and negates them by "not"; `and` and `or` do not work on columns; and
a summary such as `x.mean()` would be recomputed from whatever rows are being predicted.
"""

import ast
import re
from collections.abc import Collection
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.stateful_transforms import stateful_transform

_QUOTED = re.compile(r"""`[^`]*`|("[^"]*"|'[^']*')""")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)


def _number(values: Any) -> Any:
    return values * 1.0 if getattr(values, "dtype", np.dtype(float)).kind == "b" else values


@stateful_transform
def _kept(value: Any, _state: Any = None) -> Any:
    """A single value keeps what it was in the fitted rows."""
    if isinstance(value, Number | np.generic | pd.Timestamp):
        return _state.setdefault("value", value)
    return value


HELPERS = {
    "_number_": _number,
    "_kept_": _kept,
    "_And_": np.logical_and,
    "_Or_": np.logical_or,
    "_Not_": np.logical_not,
}


def rewrite(code: str, row_wise: Collection[str]) -> tuple[str, bool]:
    """The code to run, and whether it calls anything but ufuncs and the `row_wise` functions."""
    names: list[str] = []

    def hide(match: re.Match[str]) -> str:
        names.append(match[0])
        return match[1] or f"_quoted_{len(names) - 1}_"

    tree = ast.parse(_QUOTED.sub(hide, code).strip(), mode="eval")
    before, rewriter = ast.dump(tree), _Rewriter(row_wise)
    tree = rewriter.visit(tree)
    if ast.dump(tree) == before:
        return code, False
    text = re.sub(r"_quoted_(\d+)_", lambda match: names[int(match[1])], ast.unparse(tree))
    return text, rewriter.foreign


def _call(helper: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(helper, ast.Load()), list(arguments), [])


class _Rewriter(ast.NodeTransformer):
    def __init__(self, row_wise: Collection[str]) -> None:
        self._row_wise, self.foreign = row_wise, False

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        with_constant = any(isinstance(side, ast.Constant) for side in (node.left, node.right))
        if isinstance(node.op, _ARITHMETIC) and not with_constant:
            node.left, node.right = _call("_number_", node.left), _call("_number_", node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not):
            return _call("_Not_", node.operand)
        if isinstance(node.op, ast.USub) and not isinstance(node.operand, ast.Constant):
            node.operand = _call("_number_", node.operand)
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        result, *others = node.values
        for other in others:
            result = _call(f"_{type(node.op).__name__}_", result, other)
        return result

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = ast.unparse(node.func)
        self.generic_visit(node)
        ufunc = name.startswith("np.") and isinstance(getattr(np, name[3:], None), np.ufunc)
        if ufunc or name in self._row_wise or name.startswith("contr."):
            return node
        self.foreign = True
        return _call("_kept_", node)
