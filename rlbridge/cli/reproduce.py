"""`rlbridge reproduce`."""

from pathlib import Path
from typing import Any

import click

from rlbridge.cli.frame import DONE, NOT_IN_AGREEMENT, echo_json, json_option


@click.command("reproduce")
@click.argument("tables", nargs=-1, metavar="[TABLE]...")
@click.option("--list", "list_only", is_flag=True, help="Name the tables, and run nothing.")
@click.option("--quick", is_flag=True, help="Each table's first setting, with 20 replicates.")
@click.option(
    "--replicates", type=click.IntRange(10), help="Data sets a setting, in place of the default."
)
@click.option("--workers", type=click.IntRange(1), help="Processes; by default one a core.")
@click.option(
    "--checkpoint",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep finished replicates in this folder, and resume from it.",
)
@json_option
@click.pass_context
def command(
    ctx: click.Context, tables: tuple[str, ...], list_only: bool, as_json: bool, **options: Any
) -> None:
    """Recompute published tables, and compare cell by cell.

    TABLE is a table, such as iosif-III, or a paper, such as kalema. With none, everything runs,
    which takes most of an hour of CPU time, and only the cells that differ are listed.

    The exit status is 1 if a difference is beyond chance and not a documented one.
    """
    from rlbridge.reproduce.run import reproduce, select

    if list_only:
        names = select(tables)
        echo_json(names) if as_json else click.echo("\n".join(names))
        return
    result = reproduce(tables, **options)
    if as_json:
        echo_json(result.to_dict())
    else:
        click.echo(result.summary(every_cell=bool(tables)))
    ctx.exit(DONE if result.passed else NOT_IN_AGREEMENT)
