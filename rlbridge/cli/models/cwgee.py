"""`rlbridge fit cwgee`."""

from typing import TYPE_CHECKING, Any

import rlbridge as rl
from rlbridge.cli.fit import model_command
from rlbridge.cli.models._marginal import SANDWICHES, inference_options, mean_options

if TYPE_CHECKING:
    from rlbridge.results.fit import Fit


@model_command()
@mean_options
@inference_options(SANDWICHES)
def command(formula: str, data: Any, **options: Any) -> "Fit":
    """Informative cluster size, by cluster-weighted GEE."""
    return rl.cwgee(formula, data, **options)
