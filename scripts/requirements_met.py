"""Exit with 0 if this environment holds the project and the extras named as arguments."""

import sys
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

ROOT = Path(__file__).resolve().parents[1]


def requirements_met(extras: list[str]) -> bool:
    import rlbridge

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    optional = [line for extra in extras for line in project["optional-dependencies"][extra]]
    return Path(rlbridge.__file__).resolve().parents[1] == ROOT and all(
        wanted.specifier.contains(metadata.version(wanted.name), prereleases=True)
        for wanted in map(Requirement, project["dependencies"] + optional)
        if wanted.marker is None or wanted.marker.evaluate()
    )


if __name__ == "__main__":
    sys.exit(not requirements_met(sys.argv[1:]))
