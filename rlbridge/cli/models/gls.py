"""`rlbridge fit gls`."""

from typing import TYPE_CHECKING, Any

import click

import rlbridge as rl
from rlbridge.cli.fit import cluster_option, model_command, time_option
from rlbridge.cli.models._gaussian import method_option

if TYPE_CHECKING:
    from rlbridge.results.fit import Fit


@model_command()
@cluster_option
@time_option
@click.option(
    "--corstr",
    type=click.Choice(["independence", "exchangeable", "ar1", "unstructured"]),
    default="independence",
    show_default=True,
    help="The correlation within a cluster.",
)
@click.option(
    "--variances",
    type=click.Choice(["common", "by_visit"]),
    default="common",
    show_default=True,
    help="One variance, or one for each visit.",
)
@method_option
@click.option(
    "--cov-type",
    type=click.Choice(["model", "robust"]),
    default="model",
    show_default=True,
    help="Model-based or sandwich standard errors.",
)
def command(formula: str, data: Any, **options: Any) -> "Fit":
    """Generalised least squares for normal repeated measures."""
    return rl.gls(formula, data, **options)
