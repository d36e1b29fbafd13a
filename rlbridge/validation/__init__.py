"""A fit beside an independent implementation in R."""

from typing import TYPE_CHECKING

from rlbridge._lazy import lazy_exports

if TYPE_CHECKING:
    from rlbridge.validation.bundle.verification import verify
    from rlbridge.validation.report import ValidationReport
    from rlbridge.validation.runner import validate

__getattr__ = lazy_exports(
    __name__,
    {
        "ValidationReport": "rlbridge.validation.report:ValidationReport",
        "validate": "rlbridge.validation.runner:validate",
        "verify": "rlbridge.validation.bundle.verification:verify",
    },
)

__all__ = ["ValidationReport", "validate", "verify"]
