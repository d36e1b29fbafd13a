import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from rlbridge.bridge import run_r, run_reference, stop_worker
from rlbridge.errors import RError, RUnavailableError

pytestmark = pytest.mark.r

ANNOUNCE = """
from rlbridge.bridge import run_r
print(run_r("Sys.getpid()")[0], run_r("dirname(tempdir())")[0], flush=True)
"""
LOOP = "file.create(marker); repeat {}"


def worker_id():
    return int(run_r("Sys.getpid()")[0])


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def ended(process_id):
    try:
        return psutil.Process(process_id).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_an_r_error_keeps_the_worker():
    before = worker_id()
    with pytest.raises(RError, match="no such thing: é"):
        run_r("stop(text)", {"text": "no such thing: é"})
    with pytest.raises(RError, match="unexpected"):
        run_r("1 +* 2")
    with pytest.raises(RError, match="reference_absent"):
        run_reference("absent", {})
    with pytest.raises(RError, match="return vectors and lists"):
        run_r("globalenv()")
    assert worker_id() == before


def test_a_missing_package_comes_with_its_fix():
    for code in ("noSuchPackage::f()", "library(noSuchPackage)"):
        with pytest.raises(RUnavailableError, match=r"(?i)install.*noSuchPackage"):
            run_r(code)


def test_output_and_input_cannot_disturb_the_protocol():
    code = "print(1:1e4); message('m'); system('echo child'); length(readLines('stdin')) + 7"
    assert run_r(code, timeout=60) == 7


def test_variables_do_not_outlive_their_call():
    run_r("left_over <- 1")
    assert not run_r("exists('left_over')")[0]


def test_a_reference_reports_versions_skips_and_warnings():
    define = """
    assign("reference_toy", envir = environment(reference_gee), function(input) {
      warning("careful")
      list(engine = "toy", packages = "stats", converged = NA,
           values = list(twice = 2L * input$m), skipped = list(other = "too hard"))
    })
    NULL"""
    run_r(define)
    answer = run_reference("toy", {"m": [[1, 2], [3, 4]]})
    assert (answer.engine, answer.converged, answer.warnings) == ("toy", None, ("careful",))
    assert answer.values["twice"].tolist() == [2, 6, 4, 8]
    assert answer.skipped == {"other": "too hard"}
    assert answer.packages == {"stats": run_r("as.character(getRversion())")[0]}


@pytest.mark.parametrize(
    ("code", "timeout", "message"),
    [
        ("cat('last words'); tools::pskill(Sys.getpid(), 11)", 60, "Segmentation.*last words"),
        ("quit(status = 4)", 60, "exit status 4"),
        ("repeat {}", 0.2, "within 0.2 seconds"),
    ],
)
def test_a_crash_or_hang_is_an_error_and_the_next_call_works(code, timeout, message):
    before = worker_id()
    with pytest.raises(RError, match=message):
        run_r(code, timeout=timeout)
    assert ended(before)
    assert worker_id() != before


def test_a_worker_that_died_while_idle_is_replaced_silently():
    before = worker_id()
    os.kill(before, signal.SIGKILL)
    assert eventually(lambda: ended(before) and psutil.Process(before).num_threads() == 1)
    assert worker_id() != before


def test_stopping_removes_the_worker_its_children_and_its_files():
    child = int(run_r("system('sleep 60 >/dev/null & echo $!', intern = TRUE)")[0])
    scratch = Path(run_r("tempdir()")[0])
    stop_worker()
    assert eventually(lambda: ended(child))
    assert not scratch.parent.exists()


def test_threads_get_their_own_answers():
    with ThreadPoolExecutor(6) as pool:
        answers = pool.map(lambda x: run_r("x + 1", {"x": x})[0], range(60))
    assert list(answers) == list(range(1, 61))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_gets_its_own_worker_while_a_call_is_under_way(tmp_path):
    before = worker_id()
    inputs = {"started": str(tmp_path / "started"), "release": str(tmp_path / "release")}
    code = "file.create(started); while (!file.exists(release)) Sys.sleep(0.05)"
    busy = threading.Thread(target=run_r, args=(code, inputs))
    busy.start()
    assert eventually((tmp_path / "started").exists)
    if (child := os.fork()) == 0:
        status = 1
        try:
            signal.alarm(100)
            status = int(worker_id() == before)
            stop_worker()
        finally:
            os._exit(status)
    status = os.waitpid(child, 0)[1]
    (tmp_path / "release").touch()
    busy.join()
    assert status == 0
    assert worker_id() == before


def start_script(code, *arguments):
    command = [sys.executable, "-c", ANNOUNCE + code, *map(str, arguments)]
    parent = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    worker, scratch = parent.stdout.readline().rstrip().split(" ", 1)
    return parent, int(worker), Path(scratch)


def test_ctrl_c_stops_r_and_nothing_is_left_at_exit(tmp_path):
    code = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    run_r({LOOP!r}, dict(marker=sys.argv[1]))
except KeyboardInterrupt:
    print(run_r("Sys.getpid()")[0])
"""
    parent, first, scratch = start_script(code, tmp_path / "looping")
    assert eventually((tmp_path / "looping").exists)
    parent.send_signal(signal.SIGINT)
    second = int(parent.communicate(timeout=120)[0])
    assert parent.returncode == 0
    assert second != first
    assert ended(first) and ended(second)
    assert not scratch.exists()


def test_a_looping_r_ends_when_its_parent_is_killed(tmp_path):
    code = f"import sys; run_r({LOOP!r}, dict(marker=sys.argv[1]))"
    parent, worker, scratch = start_script(code, tmp_path / "looping")
    assert eventually((tmp_path / "looping").exists)
    parent.kill()
    parent.communicate()
    assert eventually(lambda: ended(worker))
    assert not scratch.exists()


def test_it_works_from_a_python_that_r_hosts():
    code = """
    bridge <- reticulate::import("rlbridge.bridge", convert = FALSE)
    worker <- reticulate::py_to_r(bridge$run_r("Sys.getpid()")$item())
    crash <- try(bridge$run_r("tools::pskill(Sys.getpid(), 11)"), silent = TRUE)
    cat(worker != Sys.getpid(), grepl("R crashed", crash), dir.exists(tempdir()))
    """
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    run = subprocess.run(
        ["Rscript", "-"], input=code, env=environment, capture_output=True, text=True, timeout=300
    )
    assert (run.stdout, run.returncode) == ("TRUE TRUE TRUE", 0), run.stderr
