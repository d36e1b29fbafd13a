import os
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "r_package"


@pytest.fixture(scope="session")
def run_r_program(tmp_path_factory):
    """Runs R or Rscript against this Python, and away from the user's own set-up."""
    home = tmp_path_factory.mktemp("r-home")

    def run(*command, cwd=home, **variables):
        given = {"RETICULATE_PYTHON": sys.executable, "R_USER_DATA_DIR": home} | variables
        env = {name: str(value) for name, value in (os.environ | given).items() if value}
        done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    if not run("Rscript", "-e", "cat(system.file(package = 'reticulate'))"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("R has no reticulate")
    return run


@pytest.fixture(scope="session")
def rscript(run_r_program, tmp_path_factory):
    """Runs R code with the package installed in a temporary library."""
    library = tmp_path_factory.mktemp("r-library")
    quick = ("--no-docs", "--no-byte-compile", "--no-test-load")
    run_r_program("R", "CMD", "INSTALL", *quick, f"--library={library}", str(PACKAGE))
    libraries = os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))

    def run(code, **options):
        script = tmp_path_factory.mktemp("r-script") / "script.R"
        script.write_text(code, encoding="utf-8")
        return run_r_program("Rscript", str(script), R_LIBS=libraries, **options)

    return run
