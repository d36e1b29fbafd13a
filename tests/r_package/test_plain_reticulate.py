"""reticulate::import("rlbridge"), with no R package."""

import json

import pytest

import rlbridge as rl

pytestmark = pytest.mark.r

SCRIPT = """
rl <- reticulate::import("rlbridge")
stroke <- read.csv(reticulate::py_str(rl$datasets$path("stroke")))
message_of <- function(code) tryCatch({ code; "no error" }, error = conditionMessage)
trial <- rl$simulate$RandomLength(list(list(1, 1.3), list(1, 1.6)), 20, -1, 2, 1, 0.5, 0.2)
tanks <- rl$simulate$ClaytonStages(n_clusters = 30, size = 10, rates = 2, times = c(0.5, 1))
holed <- as.list(stroke)
holed$week[3] <- NA
as_double <- replace(holed, "week", list(as.numeric(holed$week)))
estimates <- function(fit) unname(unlist(fit$to_dict()$params))
results <- list(
  wcr = estimates(rl$wcr("ability ~ group", stroke, cluster = "subject",
                         resamples = 200, seed = 3)),
  gee = estimates(rl$gee("ability ~ week", as_double, cluster = "subject", time = "week",
                         corstr = "m-dependent", m = 7)),
  trial = estimates(trial$fit(trial$sample(2))),
  stages = estimates(rl$multistate("~ 1", tanks$sample(2), states = c("stage1", "stage2"),
                                   cluster = "cluster", time = "time", breaks = 0.5)),
  integer_na = message_of(rl$gls("ability ~ week", holed, cluster = "subject")),
  option_na = message_of(rl$wcr("ability ~ 1", as.list(stroke), cluster = "subject",
                                seed = NA_integer_)),
  frame = message_of(rl$gls("ability ~ week", as.data.frame(holed), cluster = "subject"))
)
cat(jsonlite::toJSON(results, digits = NA, auto_unbox = TRUE))
"""


@pytest.fixture(scope="module")
def results(rscript):
    return json.loads(rscript(SCRIPT))


def test_doubles_serve_as_integers_and_a_data_frame_as_a_table(results):
    stroke = rl.datasets.load("stroke")
    fit = rl.wcr("ability ~ group", stroke, cluster="subject", resamples=200, seed=3)
    assert results["wcr"] == pytest.approx(list(fit.params), rel=1e-12)


def test_the_na_of_a_double_column_is_missing(results):
    stroke = rl.datasets.load("stroke").drop(index=2)
    options = {"cluster": "subject", "time": "week", "corstr": "m-dependent", "m": 7}
    fit = rl.gee("ability ~ week", stroke, **options)
    assert results["gee"] == pytest.approx(list(fit.params), rel=1e-10)


def test_lists_serve_as_vectors(results):
    trial = rl.simulate.RandomLength([[1, 1.3], [1, 1.6]], 20, -1, 2, 1, 0.5, 0.2)
    assert results["trial"] == pytest.approx(list(trial.fit(trial.sample(2)).params), rel=1e-8)


def test_a_scalar_serves_as_a_list_of_one(results):
    tanks = rl.simulate.ClaytonStages(n_clusters=30, size=10, rates=[2], times=[0.5, 1])
    fit = tanks.fit(tanks.sample(2), breaks=[0.5])
    assert results["stages"] == pytest.approx(list(fit.params), rel=1e-8)


@pytest.mark.parametrize("case", ["integer_na", "option_na", "frame"])
def test_the_corrupted_integer_na_is_refused(results, case):
    assert "R's integer NA" in results[case]
