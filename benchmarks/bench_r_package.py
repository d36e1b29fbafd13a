"""The R package against geepack, both in one R process. Our time includes the transfer."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import R_BASELINES, Row, Timing, faster, require_agreement

PACKAGE = Path(__file__).parents[1] / "r_package"


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as library:
        env = os.environ | {"RETICULATE_PYTHON": sys.executable}
        install = ["R", "CMD", "INSTALL", f"--library={library}", str(PACKAGE)]
        subprocess.run(install, check=True, capture_output=True)
        script = ["Rscript", str(R_BASELINES / "r_package.R"), library]
        cases = json.loads(subprocess.check_output(script, env=env))
    for corstr, case in cases.items():
        ours, peer = (Timing(**case[side]) for side in ("ours", "peer"))
        # geepack is timed at its default tolerance, so it agrees only that far.
        require_agreement("estimates and standard errors", ours.value, peer.value, atol=1e-5)
        name = f"From R: logistic GEE, 10,000 x 10, {corstr}"
        yield faster(name, ours, peer, "geepack", times=15)
