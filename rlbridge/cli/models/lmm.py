"""`rlbridge fit lmm`."""

from typing import TYPE_CHECKING, Any

import click

import rlbridge as rl
from rlbridge.cli.fit import cluster_option, model_command
from rlbridge.cli.models._gaussian import method_option

if TYPE_CHECKING:
    from rlbridge.results.fit import Fit


@model_command()
@cluster_option
@click.option(
    "--random",
    default="1",
    metavar="TERMS",
    help='The random effects, as in "1 + week"; by default an intercept.',
)
@method_option
def command(formula: str, data: Any, **options: Any) -> "Fit":
    """A linear mixed model with one grouping factor."""
    return rl.lmm(formula, data, **options)
