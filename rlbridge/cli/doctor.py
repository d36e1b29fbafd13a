"""`rlbridge doctor`."""

import click

from rlbridge.cli import frame
from rlbridge.errors import RError


@click.command()
@frame.json_option
def command(as_json: bool) -> None:
    """Show what is installed, and the fix for what is not."""
    from rlbridge.results.plain import FORMAT_VERSION
    from rlbridge.validation.runner import python_versions

    r_side, fixes, ready = _examine_r()
    versions = python_versions() | r_side
    if as_json:
        found = {"r_ready": ready, "versions": versions, "fixes": fixes}
        frame.echo_json({"format_version": FORMAT_VERSION, **found})
    else:
        for name, version in versions.items():
            click.echo(f"{name:<14}{version or 'MISSING'}")
        state = "ready too" if ready else "not"
        click.echo("\n".join(["", f"Fitting is ready. Checking against R is {state}.", *fixes]))
    raise SystemExit(frame.DONE if ready else frame.R_UNAVAILABLE)


def _examine_r() -> tuple[dict[str, str | None], list[str], bool]:
    """Versions, fixes, and whether every reference can run."""
    from rlbridge.bridge import installation, r_versions

    required, optional = installation.REQUIRED_PACKAGES, installation.OPTIONAL_PACKAGES
    try:
        found = r_versions(required + optional)
    except RError as error:
        version = installation.r_version()
        return {"R": ".".join(map(str, version)) if version else None}, [str(error)], False
    fixes = []
    for packages, purpose in ((required, "Needed"), (optional, "Optional, for further checks")):
        if absent := [name for name in packages if name not in found]:
            fixes.append(f"{purpose}: `{installation.install_packages_command(absent)}`")
    versions = {name: found.get(name) for name in ("R", "rpy2", *required, *optional)}
    return versions, fixes, found.keys() >= set(required)
