import re
import sys
from pathlib import Path

import pytest

from rlbridge.bridge import installation, r_versions, run_r, stop_worker
from rlbridge.errors import RUnavailableError


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sets up a machine with this version of R, or none, whose rpy2 fails with this error."""

    def set_up(r, error):
        (tmp_path / "rpy2.py").write_text(error)
        if r:
            (tmp_path / "R").write_text(f"#!/bin/sh\necho 'R version {r} (2025-01-01)'\n")
            (tmp_path / "R").chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
        monkeypatch.delenv("R_HOME", raising=False)

    stop_worker()
    return set_up


ABSENT = "raise ModuleNotFoundError(\"No module named 'rpy2'\")"


@pytest.mark.parametrize(
    ("r", "error", "message"),
    [
        (None, ABSENT, "R is not installed.*Install it with"),
        ("4.2.2", ABSENT, r"rpy2 is not installed.*pip install .*rpy2==3\.6\.6"),
        ("4.4.3", ABSENT, r"rpy2-rinterface==3\.6\.5"),
        ("4.5.0", ABSENT, r'pip install.* "rpy2>=3\.6\.7"`'),
        ("4.2.2", "raise SystemError('no symbol')", r"R 4\.2\.2 \(SystemError: no symbol.*3\.6\.6"),
        ("4.2.2", "import os; os.abort()", r"cannot start R 4\.2\.2.*Abort"),
    ],
)
def test_absence_comes_with_the_exact_fix(machine, r, error, message):
    machine(r, error)
    with pytest.raises(RUnavailableError, match=message):
        r_versions()


@pytest.mark.parametrize(
    ("pip", "installer"), [(True, " -m pip install "), (None, "uv pip install ")]
)
def test_the_fix_uses_an_installer_that_is_there(monkeypatch, pip, installer):
    monkeypatch.setattr(installation, "find_spec", lambda name: pip)
    assert installer in installation.install_rpy2_command((4, 2, 2))


def test_a_wrong_r_home_is_named(machine, monkeypatch, tmp_path):
    machine("4.2.2", "raise OSError('no library')")
    monkeypatch.setenv("R_HOME", str(tmp_path / "gone"))
    with pytest.raises(RUnavailableError, match=r"R_HOME is .*gone, where there is no R"):
        r_versions()


@pytest.mark.parametrize("executable", ["", "/usr/lib/R/bin/exec/R"])
def test_python_is_found_when_another_program_hosts_it(monkeypatch, executable):
    real = Path(sys.executable).resolve()
    monkeypatch.setattr(sys, "executable", executable)
    assert Path(installation.python_executable()).resolve() == real


@pytest.mark.r
def test_a_hosting_session_s_variables_are_ignored(monkeypatch):
    stop_worker()
    monkeypatch.setenv("R_SESSION_INITIALIZED", 'PID=1:NAME="reticulate"')
    monkeypatch.setenv("R_TESTS", "startup.Rs")
    monkeypatch.setenv("R_DEFAULT_PACKAGES", "NULL")
    assert run_r("median(1:3)") == 2


@pytest.mark.r
def test_versions_leave_out_what_is_not_installed():
    assert list(r_versions(["nlme", "noSuchPackage"])) == ["R", "rpy2", "nlme"]


def reference_code():
    return "\n".join(file.read_text(encoding="utf-8") for file in installation.reference_files())


def test_doctor_knows_every_package_that_the_references_call():
    statements = re.sub(r'"[^"\n]*"|#.*', "", reference_code())
    called = set(re.findall(r"(\w+)::", statements)) - {"base", "stats", "utils", "bivpois"}
    assert called == {*installation.REQUIRED_PACKAGES, *installation.OPTIONAL_PACKAGES}


def test_no_two_references_define_one_name():
    names = re.findall(r"(?m)^([\w.]+) <-", reference_code())
    assert sorted(names) == sorted(set(names))
