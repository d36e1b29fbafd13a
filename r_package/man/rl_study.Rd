\name{rl_study}
\alias{rl_study}
\title{Simulation studies}
\description{
  Simulates many data sets in each setting, applies every estimator to each, and measures bias,
  precision, coverage and rejection.
}
\usage{
rl_study(generator, estimators = list(fit = list()), grid = NULL,
    replicates = 1000, truth = NULL, level = 0.95, seed = NULL, workers = 1,
    checkpoint = NULL)
}
\arguments{
  \item{generator}{A generator; see \code{\link{rl_sample}}.}
  \item{estimators}{A named list. Each is an R function of the data that returns a fit with
    \code{coef} and \code{vcov}, a tidy table or named estimates; or a list of options for the
    generator's own model, such as \code{list(cov_type = "robust")}.}
  \item{grid}{Arguments of the generator to vary: a named list for every combination, or a data
    frame with a row for each setting.}
  \item{replicates}{Data sets in each setting.}
  \item{truth}{Named true values. By default, the generator's.}
  \item{level}{The confidence level.}
  \item{seed}{A whole number. \code{NULL} draws one from R's generator, so that \code{set.seed}
    governs it.}
  \item{workers}{The number of processes. R functions need 1.}
  \item{checkpoint}{A folder from which the same call resumes. Not with R functions.}
}
\value{
  A list that prints as a report, with \code{summary} (each measure and its Monte Carlo standard
  error), \code{replicates}, \code{failures} and \code{seed}.
}
\examples{
if (rl_available()) withAutoprint({
  counts <- rl_sim_repeated_counts(60, 4, intercept_variance = 0.25)
  estimators <- list(
    glm = function(d) glm(count ~ trt * time, poisson, d),
    gee = function(d) rl_gee(count ~ trt * time, d, subject, family = poisson)
  )
  study <- rl_study(counts, estimators, truth = c(trt = -0.1869), replicates = 10, seed = 1)
  subset(summary(study), term == "trt", c(estimator, bias, coverage, coverage_mcse))
})
}
