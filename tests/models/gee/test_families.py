import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

import rlbridge as rl
from rlbridge.models.gee.families import FAMILY_LINKS, Family
from tests.models.gee.samples import assert_same, options, panel

DATA = panel()
PAIRS = [(name, link) for name, links in FAMILY_LINKS.items() for link in links]
CLASSES = {"negbin": "NegativeBinomial", "cloglog": "CLogLog", "inverse": "InversePower"}


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize(("name", "link"), PAIRS)
def test_independence_is_the_glm_and_statsmodels_families_are_read(name, link):
    shape = {"alpha": 0.4} if name == "negbin" else {}
    their_link = getattr(families.links, CLASSES.get(link, link.title()))()
    theirs = getattr(families, CLASSES.get(name, name.title()))(their_link, **shape)
    fit = rl.gee(f"{name} ~ x", DATA, cluster="id", family=theirs, cov_type="model", scale=1)
    assert (fit.family, fit.link) == (name, link)
    x = np.column_stack([np.ones(len(DATA)), DATA["x"]])
    start = [their_link(DATA[name].mean()), 0]
    glm = GLM(DATA[name], x, family=theirs).fit(start, scale=1.0, tol=1e-12, tol_criterion="params")
    assert_same(fit, glm, rtol=1e-7)
    for kind in ("response", "pearson", "deviance", "working"):
        np.testing.assert_allclose(fit.residuals(kind), getattr(glm, f"resid_{kind}"), atol=1e-6)


@pytest.mark.parametrize(("name", "link"), PAIRS)
def test_the_score_is_the_slope_of_the_quasi_likelihood(name, link):
    family = Family(name, link, 0.4 if name == "negbin" else None)
    y = DATA[name].to_numpy(dtype=float)
    eta = family.starting_predictors(y)[0]
    step = 1e-6
    rise = family.quasi_likelihood(y, eta + step) - family.quasi_likelihood(y, eta - step)
    score = np.multiply(*family.standardise(y, eta))
    np.testing.assert_allclose(score, rise / (2 * step), rtol=1e-5, atol=1e-7)


def test_binary_responses_may_be_booleans_or_labels():
    settings = options("exchangeable", family="binomial")
    fit = rl.gee("binomial ~ x", DATA, **settings)
    assert_same(rl.gee("y ~ x", DATA.assign(y=DATA["binomial"] == 1), **settings), fit)
    words = rl.gee("y ~ x", DATA.assign(y=np.where(DATA["binomial"], "yes", "no")), **settings)
    assert_same(words, fit)
    assert "probability of 'yes'" in words.summary()
    levels = pd.Categorical.from_codes(DATA["binomial"], ["well", "ill"])
    declared = rl.gee("y ~ x", DATA.assign(y=levels), **settings)
    assert_same(declared, fit)
    assert declared._call().tables["data"]["y"].tolist() == DATA["binomial"].tolist()


def test_trials_are_their_bernoulli_rows_and_keep_the_weights():
    rows = DATA.loc[DATA.index.repeat(DATA["hit"] + DATA["miss"])]
    rows = rows.assign(y=rows.groupby(level=0).cumcount() < rows["hit"])
    settings = {"cluster": "id", "family": "binomial", "weights": "w"}
    assert_same(rl.gee("cbind(hit, miss) ~ x", DATA, **settings), rl.gee("y ~ x", rows, **settings))


def test_model_based_errors_do_not_shrink_with_the_trials():
    """geepack's phi is the variance of a proportion, about 1 / trials."""
    fit = rl.gee("cbind(hit, miss) ~ x", DATA, cluster="id", family="binomial", cov_type="model")
    x = np.column_stack([np.ones(len(DATA)), DATA["x"]])
    glm = GLM(DATA[["hit", "miss"]], x, family=families.Binomial()).fit(tol=1e-12)
    np.testing.assert_allclose(fit.bse, glm.bse * np.sqrt(glm.pearson_chi2 / len(DATA)), rtol=1e-6)
    with pytest.warns(rl.AssumptionWarning, match="shrinks alpha"):
        settings = options("exchangeable", family="binomial", cov_type="model", scale=1)
        rl.gee("cbind(hit, miss) ~ x", DATA, **settings)


def test_a_family_by_name_does_not_load_statsmodels():
    code = (
        "import sys, rlbridge as rl;"
        "rl.gee('y ~ trt', rl.datasets.load('epil'), cluster='subject', family='poisson');"
        "sys.exit('statsmodels' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
