"""`rlbridge fit two-stage`."""

from typing import TYPE_CHECKING, Any

import click

import rlbridge as rl
from rlbridge.cli.fit import cluster_option, model_command

if TYPE_CHECKING:
    from rlbridge.results.fit import Fit


@model_command()
@cluster_option
@click.option(
    "--between",
    required=True,
    metavar="TERMS",
    help='What the coefficients are compared by, as in "group".',
)
def command(formula: str, data: Any, **options: Any) -> "Fit":
    """A regression for each cluster, then an analysis of variance of its coefficients."""
    return rl.two_stage(formula, data, **options)
