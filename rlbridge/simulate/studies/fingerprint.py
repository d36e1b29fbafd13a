"""A digest of generators and estimators, by which a checkpoint knows its own study.

Installed code counts by its name. The caller's own code counts by what it does: its bytecode,
and the values and functions that it refers to.
"""

import dataclasses
import dis
import functools
import hashlib
import json
import site
import sys
import sysconfig
from collections.abc import Mapping
from numbers import Integral, Real
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd

_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(_describe(value, ())).encode()).hexdigest()


def _describe(value: Any, parents: tuple[int, ...]) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Real):
        whole = isinstance(value, Integral) or float(value).is_integer()
        return int(value) if whole else float(value)  # type: ignore[call-overload]
    if id(value) in parents:
        return "itself"
    return _describe_parts(value, functools.partial(_describe, parents=(*parents, id(value))))


def _describe_parts(value: Any, describe: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return describe(value.tolist())
    if isinstance(value, pd.Series | pd.DataFrame):
        table = pd.DataFrame(value)
        rows = pd.util.hash_pandas_object(table).to_numpy()
        return [list(map(str, table.columns)), hashlib.sha256(rows.tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return sorted(([describe(key), describe(item)] for key, item in value.items()), key=repr)
    if isinstance(value, set | frozenset):
        return sorted(map(describe, value), key=repr)
    if isinstance(value, list | tuple | range):
        return [describe(item) for item in value]
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, functools.partial):
        return describe([value.func, value.args, value.keywords])
    if isinstance(value, MethodType):
        return describe([value.__func__, value.__self__])
    if isinstance(value, CodeType):
        return [value.co_code.hex(), describe(value.co_consts), value.co_names]
    if isinstance(value, FunctionType):
        return [_name(value), describe(_function_parts(value))]
    if isinstance(value, type):
        return [_name(value), describe(_class_parts(value))]
    if dataclasses.is_dataclass(value):
        return [describe(type(value)), describe(_given_fields(value, describe))]
    if hasattr(value, "__dict__") and not _is_installed(type(value)):
        return [describe(type(value)), describe(vars(value))]
    try:
        return joblib.hash(value)
    except Exception:  # Locks, files and connections: no state that could be compared.
        return _name(type(value))


def _name(item: Any) -> str:
    """Without the module's path, which a release may change. A script has no lasting name."""
    package = _package(item) if _is_installed(item) else ""
    return f"{package}:{item.__qualname__}"


def _package(item: Any) -> str:
    return (item.__module__ or "").partition(".")[0]


def _is_installed(item: Any) -> bool:
    file = getattr(sys.modules.get(item.__module__), "__file__", None) or ""
    return _package(item) in ("rlbridge", *sys.builtin_module_names) or file.startswith(_INSTALLED)


def _function_parts(function: FunctionType) -> list[Any]:
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    if _is_installed(function):
        return enclosed if "<locals>" in function.__qualname__ else []
    names = _global_names(function.__code__) & function.__globals__.keys()
    used = {name: function.__globals__[name] for name in names}
    return [function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, used]


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(item) for item in code.co_consts if isinstance(item, CodeType))
    own = (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    return set(own).union(*inner)


def _class_parts(kind: type) -> dict[str, Any]:
    """The methods and constants that the caller wrote."""
    return {
        name: getattr(item, "fget", None) or getattr(item, "__func__", item)
        for base in reversed(kind.__mro__)
        if not _is_installed(base)
        for name, item in vars(base).items()
        if name == "__call__" or not name.startswith(("__", "_abc"))
    }


def _given_fields(instance: Any, describe: Any) -> dict[str, Any]:
    """Without those at their default, so that a release may add options."""
    return {
        field.name: getattr(instance, field.name)
        for field in dataclasses.fields(instance)
        if field.init
        and (
            field.default is dataclasses.MISSING
            or describe(getattr(instance, field.name)) != describe(field.default)
        )
    }
