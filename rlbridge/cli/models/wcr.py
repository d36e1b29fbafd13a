"""`rlbridge fit wcr`."""

from typing import TYPE_CHECKING, Any

import click

import rlbridge as rl
from rlbridge.cli.fit import model_command
from rlbridge.cli.models._marginal import mean_options

if TYPE_CHECKING:
    from rlbridge.results.fit import Fit


@model_command()
@mean_options
@click.option("--resamples", type=int, default=5000, show_default=True, help="How many to draw.")
@click.option("--seed", type=int, help="Fixes the draws.")
@click.option(
    "--cov-type",
    type=click.Choice(["model", "robust"]),
    help="Each resample's covariance. The default is model, or robust with --time.",
)
@click.option("--progress/--no-progress", default=True, help="Show a bar during a long run.")
def command(formula: str, data: Any, **options: Any) -> "Fit":
    """Informative cluster size, by within-cluster resampling."""
    return rl.wcr(formula, data, **options)
