# The R baseline for the multistate benchmark. Source the files of r_reference/ first.

# One nlm run at its default settings on the reference's likelihood, then the numerical sandwich.
# `input` is that of reference_multistate(). Returns estimate, std_error and loglik.
multistate_nlm_fit <- function(input) {
  cov_type <- match.arg(input[["cov_type"]], c("robust", "naive", "observed"))
  cluster_loglik <- multistate_likelihood(input)
  if (is.null(cluster_loglik)) stop("there are too many transition tables to enumerate")
  objective <- function(parameters) {
    loglik <- sum(cluster_loglik(parameters))
    if (is.finite(loglik)) -loglik else 1e10
  }
  start <- c(multistate_start(input), if (input[["method"]] == "frailty") log(0.3))
  fit <- stats::nlm(objective, start)
  sandwich <- composite_sandwich(cluster_loglik, fit$estimate)
  list(
    estimate = fit$estimate,
    std_error = if (cov_type == "robust") sandwich$robust else sandwich$naive,
    loglik = -fit$minimum
  )
}
