"""Finding and installing the Python side. Shell scripts stand in for Pythons that are wrong."""

import sys

import pytest

pytestmark = [pytest.mark.r, pytest.mark.skipif(sys.platform == "win32", reason="needs sh")]

SHOW = """
library(rlbridge)
show <- function(code) tryCatch(code, rlbridge_setup_error = function(e) cat(e$message, "\\n"))
"""


def program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def test_a_wrong_python_gives_the_fix_and_leaves_the_session_free(rscript, tmp_path):
    without = program(tmp_path / "without/python", "exit 1")
    newer = program(tmp_path / "newer/python", "echo 99.0.0")
    code = f"""
        stopifnot(!rl_available())
        show(rl_data())
        show(rl_setup(python = "{newer}"))
        cat(rl_setup(python = "{sys.executable}")$python, "\\n")
    """
    missing, mismatched, found = rscript(SHOW + code, RETICULATE_PYTHON=without).splitlines()
    assert "does not have rlbridge" in missing
    assert "rl_setup(source = " in missing
    assert "has rlbridge 99.0.0. Install both from one checkout" in mismatched
    assert found.strip() == sys.executable


def test_pip_gets_its_own_libraries_first_and_a_path_not_a_name(rscript, tmp_path):
    (tmp_path / "rlbridge").mkdir()
    (tmp_path / "rlbridge/pyproject.toml").touch()
    log = tmp_path / "log"
    names_its_libraries = '[ "$1" = -c ] && echo /own/lib && exit'
    records = f'echo "${{LD_LIBRARY_PATH%%:*}} $@" >> "{log}"; exit 1'
    program(tmp_path / "venv/bin/python", f"{names_its_libraries}\n{records}")
    output = rscript(SHOW + 'show(rl_setup("rlbridge", venv = "venv"))', cwd=tmp_path)
    assert "pip could not install" in output
    with_rpy2, without = log.read_text().splitlines()
    assert without == f"/own/lib -m pip install --quiet --upgrade {tmp_path.resolve()}/rlbridge"
    assert with_rpy2 in (f"{without}[r]", f"{without}[r-legacy]")
