"""`rlbridge fit gee`."""

from typing import TYPE_CHECKING, Any

import click

import rlbridge as rl
from rlbridge.cli.fit import model_command
from rlbridge.cli.models._marginal import SANDWICHES, inference_options, mean_options

if TYPE_CHECKING:
    from rlbridge.results.fit import Fit

CORSTRS = ["independence", "exchangeable", "ar1", "unstructured", "m-dependent", "fixed"]


def _matrix(context: Any, option: Any, text: str | None) -> list[list[float]] | None:
    if text is None:
        return None
    try:
        return [[float(entry) for entry in row.split(",")] for row in text.split(";")]
    except ValueError:
        raise click.BadParameter('write the rows as in "1,0.5;0.5,1".') from None


@model_command()
@mean_options
@click.option(
    "--corstr",
    type=click.Choice(CORSTRS),
    default="independence",
    show_default=True,
    help="The working correlation.",
)
@click.option("--m", type=int, help="For m-dependent: the last lag with a correlation.")
@click.option(
    "--correlation",
    metavar="MATRIX",
    callback=_matrix,
    help='For fixed: the matrix over the sorted times, as in "1,0.5;0.5,1".',
)
@click.option("--scale", type=float, help="Fix the scale at this value.")
@inference_options([*SANDWICHES, "model"])
def command(formula: str, data: Any, **options: Any) -> "Fit":
    """A marginal model, by generalised estimating equations."""
    return rl.gee(formula, data, **options)
