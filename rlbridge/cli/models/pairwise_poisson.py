"""`rlbridge fit pairwise-poisson`."""

from typing import TYPE_CHECKING, Any

import click

import rlbridge as rl
from rlbridge.cli.fit import cluster_option, model_command, time_option

if TYPE_CHECKING:
    from rlbridge.results.fit import Fit


@model_command()
@cluster_option
@time_option
@click.option(
    "--mean",
    type=click.Choice(["component", "marginal"]),
    default="component",
    show_default=True,
    help="Whether theta is added to exp(x'beta), or is part of it.",
)
@click.option("--offset", metavar="COLUMN", help="A column to add to the log rate.")
@click.option("--exposure", metavar="COLUMN", help="A column whose log is added to the log rate.")
@click.option(
    "--theta",
    metavar="FORMULA",
    default="~ 1",
    help='Cluster covariates of the covariance, such as "~ 0 + C(arm)".',
)
@click.option(
    "--theta-lag",
    type=click.Choice(["exponential", "power", "free"]),
    help="How the covariance changes with the lag; needs --mean marginal.",
)
@click.option("--negative", is_flag=True, help="Let the covariance go below zero.")
@click.option("--max-lag", type=float, help="Leave out pairs that are further apart in time.")
@click.option("--weighted", is_flag=True, help="Weight the pairs of n rows by 1 / (n - 1).")
def command(formula: str, data: Any, **options: Any) -> "Fit":
    """Repeated counts, by pairwise Poisson pseudo-likelihood."""
    return rl.pairwise_poisson(formula, data, **options)
