"""A 1,000-replicate study against five fits by nlm, and on two cores against one."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from benchmarks.harness import Row, Timing, faster, require_agreement, time_python, time_r
from rlbridge.models.random_length.fit import RandomLengthFit
from rlbridge.reproduce.iosif import design
from rlbridge.simulate import Estimator, study
from rlbridge.validation.plans.random_length import reference_inputs

TRIAL = design(scenario=1, n=100)
NLM_FITS = 5


def run() -> Iterator[Row]:
    fits = _first_fits()
    whole = partial(study, TRIAL, Estimator(cov_type="expected"), seed=1, progress=False)
    # Once each, so that starting the workers counts.
    one, two = (time_python(partial(whole, workers=n), repeats=1) for n in (1, 2))
    if not one.value.replicates.equals(two.value.replicates) or len(one.value.failures):
        raise AssertionError("The two studies differ, or a fit failed.")

    replicates, seconds = one.value.replicates.groupby("replicate"), 0.0
    for place, fit in enumerate(fits):
        inputs = reference_inputs(fit)
        peer = time_r("period_means_fit(input)", inputs, sources=["random_length.R"], repeats=1)
        ours = replicates.get_group(place)
        margin = 0.01 * ours["std_error"]  # nlm stops this early at its default settings
        require_agreement("estimates", ours["estimate"], peer.value["estimate"], atol=margin)
        seconds += peer.seconds

    case, nlm = "1,000 replicates, 100 subjects a group", Timing(seconds, None)
    yield faster(f"{case}, one core", one, nlm, f"{NLM_FITS} fits by nlm", times=1)
    yield faster(f"{case}, two cores", two, nlm, f"{NLM_FITS} fits by nlm", times=1)
    yield faster(f"{case}, two cores", two, one, "one core", times=1.6)


def _first_fits() -> list[RandomLengthFit]:
    """Fits to the study's first data sets, which R is then given."""
    samples: list[pd.DataFrame] = []

    def keep(data: pd.DataFrame) -> int:
        samples.append(data)
        return len(data)

    study(TRIAL, keep, truth={}, replicates=NLM_FITS, seed=1, workers=1, progress=False)
    return [TRIAL.fit(data) for data in samples]
