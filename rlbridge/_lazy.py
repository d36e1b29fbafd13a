"""Exports that load on first use, so that `import rlbridge` and `--help` stay light."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def resolve(target: str) -> Any:
    """The object that "package.module:name" (or "package.module") stands for."""
    module, _, name = target.partition(":")
    loaded = import_module(module)
    return getattr(loaded, name) if name else loaded


def lazy_exports(package: str, targets: Mapping[str, str]) -> Callable[[str], Any]:
    """A module-level `__getattr__` that serves `targets`."""

    def get(name: str) -> Any:
        if name not in targets:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return resolve(targets[name])

    return get
