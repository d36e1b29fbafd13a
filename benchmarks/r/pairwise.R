# The R baseline for the pairwise Poisson benchmark. Source the files of r_reference/ first.

# One nlm run at its default settings over extraDistr::dbvpois, then the numerical sandwich.
# `input` is that of reference_pairwise(), without `negative`. Returns estimate, std_error, loglik.
pairwise_nlm_fit <- function(input) {
  model <- pairwise_model(input)
  if (model$signed) stop("dbvpois takes no negative shared rate")
  log_pmf <- function(y1, y2, lambda1, lambda2, lambda0) {
    extraDistr::dbvpois(y1, y2, lambda1, lambda2, lambda0, log = TRUE)
  }
  cluster_loglik <- pairwise_likelihood(input, model, log_pmf)

  # nlm knows no bounds, so it searches over the logs of the parameters that must be positive.
  positive <- model$lower == 0
  natural <- function(x) replace(x, positive, exp(x[positive]))
  objective <- function(x) {
    loglik <- sum(cluster_loglik(natural(x)))
    if (is.finite(loglik)) -loglik else 1e10
  }
  start <- pairwise_start(input, model)
  fit <- stats::nlm(objective, replace(start, positive, log(pmax(start[positive], 1e-8))))
  estimate <- natural(fit$estimate)
  list(
    estimate = estimate,
    std_error = composite_sandwich(cluster_loglik, estimate)$robust,
    loglik = -fit$minimum
  )
}
