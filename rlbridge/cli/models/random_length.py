"""`rlbridge fit random-length`."""

from typing import TYPE_CHECKING, Any

import click

import rlbridge as rl
from rlbridge.cli.fit import model_command

if TYPE_CHECKING:
    from rlbridge.results.fit import Fit


def _fixed_values(context: click.Context, option: click.Parameter, given: Any) -> dict[str, float]:
    values = {}
    for text in given:
        name, _, value = text.rpartition("=")
        try:
            values[name.strip()] = float(value)
        except ValueError:
            name = ""
        if not name:
            raise click.BadParameter(f"{text!r} is not NAME=NUMBER, as in gamma=0.")
    return values


@model_command(tables=["visits"])
@click.option(
    "--subject", "--cluster", required=True, metavar="COLUMN", help="The column of subject labels."
)
@click.option("--time", metavar="COLUMN", help="The column of periods.")
@click.option("--visits", metavar="FILE", help="One row for each observed subject and period.")
@click.option(
    "--absent",
    type=click.Choice(["zero", "missing"]),
    help="Whether a subject-period with no row had no events, or was not observed.",
)
@click.option("--exposure", metavar="COLUMN", help="The column with each period's length.")
@click.option(
    "--counts",
    type=click.Choice(["poisson", "mvpoisson", "negbin"]),
    default="poisson",
    show_default=True,
    help="The distribution of the numbers of events.",
)
@click.option(
    "--between",
    type=click.Choice(["exchangeable", "ar1"]),
    default="exchangeable",
    show_default=True,
    help="The correlation of severities between periods.",
)
@click.option("--shared-effect", is_flag=True, help="Let a subject's severity affect its counts.")
@click.option(
    "--count-formula", metavar="FORMULA", help='Covariates of the counts alone: "~ site".'
)
@click.option(
    "--fixed",
    multiple=True,
    metavar="NAME=NUMBER",
    callback=_fixed_values,
    help="Hold a parameter, as in gamma=0. May be repeated.",
)
@click.option(
    "--cov-type",
    type=click.Choice(["expected", "observed", "robust"]),
    help="The standard errors. By default expected for the published models, else observed.",
)
def command(formula: str, data: Any, **options: Any) -> "Fit":
    """How often events happen and how severe they are, jointly."""
    return rl.random_length(formula, data, **options)
