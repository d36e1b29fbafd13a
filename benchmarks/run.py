"""Run the benchmarks and print a Markdown table: python -m benchmarks.run [NAME ...]."""

import os
import platform
import re
import traceback
from importlib import import_module, metadata
from pathlib import Path

import click

from benchmarks.harness import Row, megabytes, three_figures
from rlbridge.bridge import r_versions
from rlbridge.bridge.installation import REQUIRED_PACKAGES
from rlbridge.validation.runner import python_versions

NAMES = sorted(
    file.stem.removeprefix("bench_") for file in Path(__file__).parent.glob("bench_*.py")
)
HEADINGS = ("Case", "Target", "rlbridge", "Peer", "Ratio", "Met", "Peak memory")


def table_line(row: Row) -> str:
    peak = "" if row.peak_bytes is None else megabytes(row.peak_bytes)
    met = "yes" if row.met else "**no**"
    cells = (row.case, row.target, row.ours, row.peer, three_figures(row.ratio), met, peak)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    versions = python_versions() | {"statsmodels": metadata.version("statsmodels")}
    versions |= r_versions(REQUIRED_PACKAGES)
    return (
        f"Hardware: {model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"{platform.system()}.\n\nVersions: {', '.join(map(' '.join, versions.items()))}."
    )


def run_one(name: str) -> bool:
    """Print one file's rows as they come, and say whether all its targets were met."""
    click.echo(f"\n### {name}\n\n| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    met = True
    try:
        for row in import_module(f"benchmarks.bench_{name}").run():
            click.echo(table_line(row))
            met &= bool(row.met)
    except Exception:
        traceback.print_exc()
        click.echo(f"\n**{name} failed.**")
        return False
    return met


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
def main(names: tuple[str, ...]) -> None:
    """Exits with 1 if a target is missed or an answer disagrees with its peer's."""
    click.echo(describe_machine())
    outcomes = [run_one(name) for name in names or NAMES]
    raise SystemExit(0 if all(outcomes) else 1)


if __name__ == "__main__":
    main()
