import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rlbridge as rl
from rlbridge.simulate import Estimator, RepeatedCounts
from rlbridge.simulate.studies import backends
from rlbridge.simulate.studies.fingerprint import fingerprint
from tests.simulate.studies.toys import Normal, fussy, one_at_random, run


@pytest.fixture
def batches(monkeypatch):
    """The replicates that were run. Setting `limit` interrupts the study after that many."""

    class Log(list):
        limit = np.inf

    log, real = Log(), backends.run_batch

    def logged(batch):
        if len(log) >= log.limit:
            raise KeyboardInterrupt
        log.extend(batch.replicates)
        return real(batch)

    monkeypatch.setattr(backends, "run_batch", logged)
    return log


def test_an_interrupted_study_resumes_where_it_stopped(tmp_path, batches):
    batches.limit = 15
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path, seed=None)
    batches.limit = np.inf
    resumed = run(checkpoint=tmp_path, seed=None)
    assert batches == list(range(40))
    assert resumed.replicates.equals(run(seed=resumed.seed).replicates)


def test_a_study_can_be_lengthened_and_shortened(tmp_path, batches):
    run(checkpoint=tmp_path, replicates=10)
    longer, shorter = (run(checkpoint=tmp_path, replicates=n) for n in (30, 20))
    assert batches == list(range(30))
    assert longer.replicates.equals(run(replicates=30).replicates)
    assert shorter.replicates.equals(run(replicates=20).replicates)


@pytest.mark.filterwarnings("ignore::rlbridge.ConvergenceWarning")
def test_failures_and_infinities_survive(tmp_path):
    estimators = {"fussy": fussy, "far": lambda data: {"centre": -np.inf, "other": np.nan}}
    first, second = (run(estimators=estimators, checkpoint=tmp_path) for _ in range(2))
    assert first.replicates.equals(second.replicates)
    assert first.fits.equals(second.fits)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "seed"),
        ({"alpha": 0.1}, "alpha"),
        ({"generator": Normal(centre=1 + 1e-12)}, "generators"),
        ({"grid": {"n": [10, 20]}}, "generators"),
        ({"estimators": {"mean": Estimator(shift=1), "one": one_at_random}}, "estimators"),
        ({"estimators": {"mean": Estimator()}}, "estimators"),
    ],
)
def test_other_settings_are_refused(tmp_path, change, named):
    run(checkpoint=tmp_path, replicates=2)
    with pytest.raises(rl.InputError, match=f"different {named}"):
        run(checkpoint=tmp_path, **change)


def test_a_damaged_batch_is_run_again(tmp_path):
    first = run(checkpoint=tmp_path)
    next(tmp_path.glob("batch-*")).write_text('[{"setting"')
    with pytest.warns(rl.DataWarning, match="damaged"):
        assert run(checkpoint=tmp_path).replicates.equals(first.replicates)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("thesis.tex", "", "not a checkpoint"),
        ("study.json", "[]", "damaged"),
        ("study.json", '{"format_version": 2}', "later release"),
    ],
)
def test_a_foreign_folder_is_left_alone(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(rl.InputError, match=message):
        run(checkpoint=tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, content)]


def test_continuing_in_another_release_is_announced(tmp_path):
    run(checkpoint=tmp_path, replicates=2)
    file = tmp_path / "study.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"rlbridge_version": "0.0.0"}))
    with pytest.warns(rl.DataWarning, match="begun by rlbridge 0.0.0"):
        run(checkpoint=tmp_path, replicates=3)


def stored_study(folder, replicates):
    """The call that wrote checkpoint_format_1. Never change either: releases must open it."""
    estimator = Estimator(rl.gee, "count ~ trt", cluster="subject")
    options = {"grid": {"n_visits": [2, 3]}, "truth": {"trt": -0.15}, "seed": 7}
    return run(
        RepeatedCounts(30, 2), estimator, checkpoint=folder, replicates=replicates, **options
    )


@pytest.mark.filterwarnings("ignore:.*was begun by rlbridge")
def test_a_checkpoint_of_format_1_still_opens_and_resumes(tmp_path, batches):
    folder = shutil.copytree(Path(__file__).parent / "checkpoint_format_1", tmp_path / "old")
    resumed = stored_study(folder, 3)
    assert batches == [2, 2]
    pd.testing.assert_frame_equal(resumed.replicates, stored_study(None, 3).replicates, rtol=1e-6)


def defined(source):
    scope = {"__name__": "script"}
    exec(source, scope)
    return fingerprint(scope["f"])


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda x: x + {}",
        "k = {}\nf = lambda x: x + k",
        "k = {}\nf = lambda x: [k for _ in x]",
        "def f(x, k={}): return x + k",
        "f = (lambda k: lambda x: x + k)({})",
        "def g(x): return g(x - {})\nf = lambda x: g(x)",
        "class C:\n def sample(self, seed): return {}\nf = C()",
        "class C:\n def __init__(self, k): self.k = k\nf = C({})",
        "import numpy\nk = numpy.arange(5000); k[2500] = {}\nf = lambda x: k",
        "import pandas\nk = pandas.DataFrame(dict(a=['x', '{}']))\nf = lambda x: k",
    ],
)
def test_the_fingerprint_sees_into_the_callers_code(source):
    assert defined(source.format(1)) == defined("# moved\n" + source.format(1))
    assert defined(source.format(1)) != defined(source.format(2))


def test_the_fingerprint_tells_operators_and_partials_apart():
    assert defined("f = lambda x: x + 1") != defined("f = lambda x: x - 1")
    assert fingerprint(partial(np.quantile, q=0.1)) != fingerprint(partial(np.quantile, q=0.2))
    assert fingerprint(np.mean) != fingerprint(np.median)


def test_a_new_option_at_its_default_keeps_the_fingerprint():
    def design(**defaults):
        fields = {"__annotations__": dict.fromkeys(["n", *defaults], int), **defaults}
        return dataclass(type("Design", (), {"__module__": "rlbridge.simulate", **fields}))

    assert fingerprint(design()(3)) == fingerprint(design(option=0)(3.0))
    assert fingerprint(design()(3)) != fingerprint(design(option=0)(3, 1))


def test_the_fingerprint_is_the_same_in_another_process():
    source = "import numpy as np\nf = lambda x: x in {'a', 'b', 'c'} and np.mean(x)"
    script = (
        "from rlbridge.simulate.studies.fingerprint import fingerprint\n"
        f"{source}\nprint(fingerprint(f))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "5"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output.strip() == defined(source)
