"""`rlbridge verify`."""

import click

from rlbridge.cli import frame


@click.command()
@click.argument("folder")
@frame.json_option
def command(folder: str, as_json: bool) -> None:
    """Check a bundle's files, and repeat its fit. Needs no R."""
    from rlbridge.validation import verify

    result = verify(folder)
    if as_json:
        frame.echo_json(result.to_dict())
    else:
        click.echo(result)
    raise SystemExit(frame.DONE if result.passed else frame.NOT_IN_AGREEMENT)
