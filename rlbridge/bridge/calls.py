"""What Python can ask of R."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

from rlbridge._typing import Array
from rlbridge.bridge.supervisor import call

TIMEOUT = 600.0
"""Seconds that R may take over one call."""


@dataclass(frozen=True)
class Reference:
    """The answer of an independent implementation."""

    engine: str
    """What really ran, in words."""
    values: Mapping[str, Array]
    """Flat arrays; a matrix goes column by column."""
    packages: Mapping[str, str] = field(default_factory=dict)
    """The versions of what it used."""
    converged: bool | None = True
    """None when nothing was fitted."""
    skipped: Mapping[str, str] = field(default_factory=dict)
    """The values that it did not compute, with the reasons."""
    warnings: tuple[str, ...] = ()


def run_reference(name: str, inputs: Mapping[str, Any], timeout: float = TIMEOUT) -> Reference:
    """Call `reference_<name>` of r_reference/. Inputs that are None are left out."""
    result, warned = call("reference", {"name": name, "input": inputs}, timeout)
    converged = result["converged"][0]
    return Reference(
        engine=result["engine"][0],
        values=result.get("values") or {},
        packages=_strings(result["packages"]),
        converged=bool(converged) if converged == converged else None,
        skipped=_strings(result.get("skipped")),
        warnings=warned,
    )


def run_r(
    code: str,
    inputs: Mapping[str, Any] | None = None,
    *,
    sources: Iterable[str | os.PathLike[str]] = (),
    timeout: float = TIMEOUT,
) -> Any:
    """The value of R code, for tests and benchmarks. Data go in `inputs`, never in the code.

    The code sees each input as a variable, all of them as the list `input`, the references'
    functions, and those of the files in `sources`. Vectors come back as arrays (a number as an
    array of one), named lists as dicts, and data frames as frames.

    >>> run_r("coef(lm(y ~ x, d))", {"d": frame})  # doctest: +SKIP
    >>> run_r("nlme::Orthodont")  # doctest: +SKIP
    """
    files = [os.path.abspath(file) for file in sources]
    return call("code", {"code": code, "input": inputs or {}, "files": files}, timeout)[0]


def r_versions(packages: Iterable[str] = ()) -> dict[str, str]:
    """The versions of R, rpy2 and those of `packages` that are installed.

    Raises RUnavailableError, with the fix, if R cannot be used.
    """
    found = _strings(call("versions", {"packages": list(packages)}, TIMEOUT)[0])
    return {"R": found.pop("R"), "rpy2": metadata.version("rpy2"), **found}


def _strings(named: Mapping[str, Any] | None) -> dict[str, str]:
    return {name: str(value[0]) for name, value in (named or {}).items() if value is not None}
