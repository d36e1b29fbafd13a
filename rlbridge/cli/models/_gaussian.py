"""The option that `gls` and `lmm` share."""

import click

method_option = click.option(
    "--method",
    type=click.Choice(["reml", "ml"]),
    default="reml",
    show_default=True,
    help="Restricted or full maximum likelihood.",
)
