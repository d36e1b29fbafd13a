"""The options that `gee`, `cwgee` and `wcr` share."""

from collections.abc import Callable
from typing import Any

import click

from rlbridge.cli.fit import cluster_option, time_option

Decorator = Callable[[Any], Any]

FAMILIES = ["gaussian", "binomial", "poisson", "gamma", "negbin"]
LINKS = ["identity", "log", "logit", "probit", "cloglog", "inverse", "sqrt"]
SANDWICHES = ["robust", "mancl-derouen", "kauermann-carroll", "fay-graubard", "jackknife"]


def _together(*options: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


mean_options = _together(
    cluster_option,
    time_option,
    click.option(
        "--family",
        type=click.Choice(FAMILIES, case_sensitive=False),
        default="gaussian",
        show_default=True,
        help="The variance function.",
    ),
    click.option("--link", type=click.Choice(LINKS), help="The link, if not the family's default."),
    click.option("--nb-alpha", type=float, help="For negbin: the variance is mu + this x mu^2."),
    click.option("--weights", metavar="COLUMN", help="A column of prior weights."),
    click.option("--offset", metavar="COLUMN", help="A column to add to the linear predictor."),
    click.option("--exposure", metavar="COLUMN", help="A column that multiplies the mean."),
)


def inference_options(cov_types: list[str]) -> Decorator:
    return _together(
        click.option(
            "--cov-type",
            type=click.Choice(cov_types),
            default="robust",
            show_default=True,
            help="The covariance behind every standard error and test.",
        ),
        click.option(
            "--df", type=float, help="The degrees of freedom of t and F; inf for the normal."
        ),
    )
