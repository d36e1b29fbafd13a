"""scripts/set-up.sh on a pretend machine, whose installers only record their calls."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from rlbridge.bridge.installation import OPTIONAL_PACKAGES, REQUIRED_PACKAGES

SCRIPT = Path(__file__).parents[2] / "scripts/set-up.sh"
PROGRAMS = {
    "id": "echo 0",
    "dpkg-query": "echo installed",
    "apt-get": """echo "apt-get $*" >> log
        case "$*" in *r-base-core*) cp spare/Rscript bin;; *r-cran-*) : > packages;; esac""",
    "Rscript": """if [ "$1" != -e ]; then echo r-legacy
        elif [ ! -e packages ]; then shift 2; echo "$@"; fi""",
    "python3": """case "$*" in
        *venv*) mkdir -p .venv/bin; cp bin/python3 .venv/bin/python;;
        *requirements_met*) [ -e installed ];;
        *"pip install"*) echo "$*" >> log; : > installed;;
        esac""",
}


@pytest.fixture
def set_up(tmp_path):
    for folder in ("bin", "spare", "scripts"):
        (tmp_path / folder).mkdir()
    for name in ("cp", "dirname", "env", "mkdir", "tr", "uname"):
        (tmp_path / "bin" / name).symlink_to(shutil.which(name))
    for name, code in PROGRAMS.items():
        (tmp_path / "spare" / name).write_text(f"#!/bin/sh\n{code}\n")
        (tmp_path / "spare" / name).chmod(0o755)
    script = shutil.copy(SCRIPT, tmp_path / "scripts")

    def run(arguments, programs):
        for name in programs:
            shutil.copy(tmp_path / "spare" / name, tmp_path / "bin")
        (tmp_path / "log").write_text("")
        command = [shutil.which("bash"), script, *arguments.split()]
        done = subprocess.run(
            command, env={"PATH": str(tmp_path / "bin")}, capture_output=True, text=True
        )
        return done.returncode, done.stderr, (tmp_path / "log").read_text()

    return run


DEBIAN = ("id", "dpkg-query", "apt-get", "python3")


def test_the_demo_installs_only_what_it_needs_and_only_once(set_up):
    status, said, log = set_up("demo yes", DEBIAN)
    assert status == 0
    assert "r-base-core" in said and "r-base-core" in log
    assert re.findall(r"r-cran-\w+", log) == ["r-cran-numderiv"]
    assert log.endswith("--editable .[r-legacy]\n")
    assert set_up("demo yes", ()) == (0, "", "")


def test_development_gets_every_package_of_the_references(set_up):
    log = set_up("dev yes", DEBIAN)[2]
    assert all(f"r-cran-{name.lower()}" in log for name in REQUIRED_PACKAGES + OPTIONAL_PACKAGES)
    assert ".[dev,r-legacy]" in log


def test_without_r_nothing_of_r_is_installed(set_up):
    status, _, log = set_up("demo no", DEBIAN)
    assert status == 0
    assert "apt-get" not in log and log.endswith("--editable .\n")


@pytest.mark.parametrize(
    ("programs", "advice"),
    [
        (["python3"], "R is missing. Install it with: "),
        (["python3", "Rscript"], 'install.packages(c("numDeriv"))'),
    ],
)
def test_without_apt_the_command_is_printed(set_up, programs, advice):
    status, said, log = set_up("demo yes", programs)
    assert (status, log) == (1, "")
    assert advice in said
