import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rlbridge as rl
from rlbridge.bridge import run_r, stop_worker

pytestmark = pytest.mark.r

MARGINAL = {"mean": "marginal", "max_lag": 2}

# Mock packages with the interfaces of the two packages called bivpois.
_DENSITY = """
mass <- function(a, b, rates) extraDistr::dbvpois(a, b, rates[1], rates[2], rates[3], log = TRUE)
best <- function(a, b) {
  rates <- function(shared) c(mean(a) - shared, mean(b) - shared, shared)
  height <- function(shared) sum(mass(a, b, rates(shared)))
  top <- stats::optimize(height, c(0, min(mean(a), mean(b))), maximum = TRUE, tol = 1e-10)
  list(lambda = rates(top$maximum), height = top$objective)
}
"""
MOCKS = {
    "0.50": """
        pbivpois <- function(x, y, lambda, log = FALSE) mass(x, y, lambda)
        simple.bp <- function(x, y, ini3, maxit, pres) {
          top <- best(x, y)
          list(lambda = top$lambda, loglikelihood = c(-Inf, top$height), iterations = 2)
        }""",
    "1.1": """
        dbp <- function(x1, x2, lambda, logged = TRUE) ifelse(x1 > 170, NaN, mass(x1, x2, lambda))
        bp.mle <- function(x1, x2) {
          top <- best(x1, x2)
          list(lambda = top$lambda, loglik = c(-Inf, top$height))
        }""",
}


def assert_all_agree(report):
    assert report.passed
    assert set(report.table["verdict"]) == {"agrees"}


@pytest.mark.parametrize(
    "options",
    [
        {"time": None, "weighted": True, "exposure": "weeks"},
        {"theta": "~ age"},
        {"theta_lag": "power", **MARGINAL},
        {"theta": "~ 0 + C(trt)", "theta_lag": "free", **MARGINAL},
        {"theta": "~ trt", "theta_lag": "free", **MARGINAL},
    ],
)
def test_r_agrees(trial, fit_to, options):
    assert_all_agree(rl.validate(fit_to(trial, **options)))


@pytest.mark.parametrize("mean", ["component", "marginal"])
def test_r_agrees_below_zero(fit_to, mean):
    fit = fit_to(
        rl.simulate.RepeatedCounts(40, 3).sample(1), "count ~ trt", mean=mean, negative=True
    )
    assert fit.params["theta"] < 0
    assert_all_agree(rl.validate(fit))


def test_r_agrees_at_zero(fit_to):
    with pytest.warns(rl.BoundaryWarning):
        fit = fit_to(rl.simulate.RepeatedCounts(40, 3).sample(1), "count ~ trt")
    assert rl.validate(fit).passed


def test_the_finite_estimates_of_a_separated_fit_are_checked(zero_arm, fit_to):
    with pytest.warns(rl.SeparationWarning):
        fit = fit_to(zero_arm)
    report = rl.validate(fit)
    assert report.passed
    assert report.table.query("quantity == 'estimate'")["term"].tolist() == [
        "Intercept",
        "x",
        "theta",
    ]


def test_r_agrees_on_the_epilepsy_trial(shared):
    data = pd.read_csv(shared("data/epilepsy_faught.csv"))
    assert_all_agree(
        rl.validate(rl.pairwise_poisson("nseizw ~ trt * studyweek", data, cluster="id"))
    )


def test_the_literal_sum_in_r_agrees_in_five_dimensions():
    rates = np.exp(np.random.default_rng(1).uniform(0, 6, (40, 1))) * np.linspace(1, 2, 5)
    counts = rl.multivariate_poisson.rvs(rates, rates[:, 0], random_state=1)
    code = "multivariate_poisson_log_pmf(input$counts, input$rates, input$rates[, 1])"
    expected = run_r(code, {"counts": counts, "rates": rates})
    assert_allclose(
        rl.multivariate_poisson.logpmf(counts, rates, rates[:, 0]), expected, rtol=1e-12
    )


@pytest.fixture
def install_mock(tmp_path, monkeypatch):
    def install(version):
        source, library = tmp_path / "bivpois", tmp_path / "library"
        (source / "R").mkdir(parents=True)
        library.mkdir()
        (source / "DESCRIPTION").write_text(f"Package: bivpois\nVersion: {version}\n")
        (source / "NAMESPACE").write_text('exportPattern(".")\n')
        (source / "R" / "mock.R").write_text(_DENSITY + MOCKS[version] + "\n")
        program = Path(run_r("R.home('bin')")[0]) / "R"
        command = [program, "CMD", "INSTALL", "--no-test-load", "-l", library, source]
        subprocess.run(command, check=True, capture_output=True)
        monkeypatch.setenv("R_LIBS", str(library))
        stop_worker()

    yield install
    stop_worker()


@pytest.mark.parametrize(
    ("version", "density", "fitter"), [("0.50", "pbivpois", "simple.bp"), ("1.1", "dbp", "bp.mle")]
)
def test_either_bivpois_is_used_and_named(install_mock, fit_to, version, density, fitter):
    install_mock(version)
    data = rl.simulate.RepeatedCounts(60, 2, theta=1.5).sample(1)
    report = rl.validate(fit_to(data, "count ~ time", mean="marginal"))
    assert_all_agree(report)
    assert f"bivpois::{density} {version}" in report.summary()
    assert f"bivpois::{fitter} {version}" in report.summary()
    large = run_r("bivariate_poisson_log_pmf(200, 190, 100, 100, 90)")
    assert large[0] == pytest.approx(-7.315684326)
