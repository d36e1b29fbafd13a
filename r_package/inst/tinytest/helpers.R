library(rlbridge)

epil <- rl_data("epil")
stroke <- rl_data("stroke")
pups <- rl_data("ratpup")
leds <- rl_data("leds_simulated")
plants <- rl_sample(rl_sim_frailty_stages(30, 20, rates = c(2, 2), death = 0.2, beta = 0.4), 1)

reticulate::py_run_string("
import warnings
import numpy as np, rlbridge as rl
epil, stroke, pups, leds = map(rl.datasets.load, ['epil', 'stroke', 'ratpup', 'leds_simulated'])
tanks = rl.simulate.FrailtyStages(n_clusters=30, size=20, rates=[2, 2], death=0.2, beta=0.4)
plants = tanks.sample(1)
")

# Python's own fit, from its own formula and its own copy of the data.
python_fit <- function(code) {
  reticulate::py_run_string(paste0("with warnings.catch_warnings(record=True): fit = rl.", code))
}

# The numbers of a Python expression, column by column.
from_python <- function(code) {
  unlist(reticulate::py_eval(paste0("np.asarray(", code, ", dtype=float).ravel('F').tolist()")))
}

numbers <- function(x) as.double(as.matrix(x))

quietly <- function(code) suppressWarnings(code, classes = "rlbridge_warning")

rscript <- function(code, env = character()) {
  file <- tempfile(fileext = ".R")
  writeLines(code, file)
  suppressWarnings(system2(file.path(R.home("bin"), "Rscript"), shQuote(file), stdout = TRUE,
                           stderr = TRUE, env = c("R_TESTS=", env)))
}
