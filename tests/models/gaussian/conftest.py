from functools import partial

import numpy as np
import pandas as pd
import pytest

import rlbridge as rl


@pytest.fixture
def stroke():
    return rl.datasets.load("stroke")


@pytest.fixture
def gappy(stroke):
    return stroke.sample(frac=0.9, random_state=1).sort_index()


@pytest.fixture
def gls():
    return partial(rl.gls, "ability ~ group * week", cluster="subject", time="week")


@pytest.fixture
def lmm():
    return partial(rl.lmm, "ability ~ group * week", cluster="subject")


@pytest.fixture
def noise():
    """Makes a balanced table of independent errors y, and a covariate x."""

    def make(subjects, visits, seed=0):
        rng = np.random.default_rng(seed)
        ids, times = np.divmod(np.arange(subjects * visits), visits)
        x, y = rng.normal(size=(2, len(ids)))
        return pd.DataFrame({"id": ids, "t": times, "x": x, "y": y})

    return make
