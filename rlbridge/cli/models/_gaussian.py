"""The option that `gls` and `lmm` share."""

import click

method_option = click.option(
    "--method",
    type=click.Choice(["reml", "ml"]),
    default="reml",
    help="Restricted (the default) or full maximum likelihood.",
)
