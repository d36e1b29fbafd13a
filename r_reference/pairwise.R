# The pairwise Poisson pseudo-likelihood (Kalema and Molenberghs 2014).

# The rows `first` and `second`, `cluster` and `weight` of every pair: in the order of combn() within
# each cluster, less the pairs past max_lag.
pairwise_pairs <- function(input) {
  cluster <- input[["cluster"]]
  rows <- split(seq_along(cluster), cluster)
  if (all(lengths(rows) < 2)) stop("no cluster has two rows")
  pairs <- do.call(cbind, lapply(rows[lengths(rows) > 1], utils::combn, m = 2))
  if (!is.null(input[["max_lag"]])) {
    # Within a cluster, row numbers differ as positions do.
    time <- if (is.null(input[["time"]])) seq_along(cluster) else input[["time"]]
    # The margin keeps a lag such as 0.8 - 0.7 within a max_lag of 0.1.
    kept <- time[pairs[2, ]] - time[pairs[1, ]] <= input[["max_lag"]] * (1 + 1e-9)
    if (!any(kept)) stop("no pair is within max_lag")
    pairs <- pairs[, kept, drop = FALSE]
  }
  owner <- cluster[pairs[1, ]]
  weight <- if (isTRUE(input[["weighted"]])) 1 / (tabulate(cluster)[owner] - 1) else 1
  list(first = pairs[1, ], second = pairs[2, ], cluster = owner, weight = weight)
}

# The bivariate Poisson formula, continued to a shared rate of either sign:
#   exp(-lambda1 - lambda2 - lambda0) * sum over k = 0..min(y1, y2) of
#     lambda1^(y1 - k) / (y1 - k)! * lambda2^(y2 - k) / (y2 - k)! * lambda0^k / k!
# Returns its log, or -Inf where the sum is not positive by more than its rounding error.
pairwise_signed_log_pmf <- function(y1, y2, lambda1, lambda2, lambda0) {
  n_terms <- pmin(y1, y2) + 1
  pair <- rep(seq_along(y1), n_terms)
  k <- sequence(n_terms) - 1
  # dpois(k, |lambda0|) brings exp(-|lambda0|), which the last line turns into exp(-lambda0).
  log_size <- stats::dpois(y1[pair] - k, lambda1[pair], log = TRUE) +
    stats::dpois(y2[pair] - k, lambda2[pair], log = TRUE) +
    stats::dpois(k, abs(lambda0[pair]), log = TRUE)
  largest <- log_size[order(pair, log_size)][cumsum(n_terms)]
  size <- exp(log_size - largest[pair])
  sums <- unname(rowsum(cbind(sign(lambda0[pair])^k * size, size), pair))
  total <- ifelse(sums[, 1] > 1e-13 * sums[, 2], sums[, 1], 0)
  largest + log(total) + abs(lambda0) - lambda0
}

# The pairs, the design of theta, whether its link is the log, and the parameters' lower bounds.
pairwise_model <- function(input) {
  pairs <- pairwise_pairs(input)
  design <- input[["theta_design"]]
  log_link <- !is.null(design) && match.arg(input[["theta_link"]], c("identity", "log")) == "log"
  if (is.null(design)) design <- matrix(1, length(pairs$first), 1)
  if (nrow(design) != length(pairs$first)) {
    stop("theta_design has ", nrow(design), " rows for ", length(pairs$first), " pairs")
  }
  signed <- isTRUE(input[["negative"]]) && !log_link
  list(
    pairs = pairs, theta_design = design, log_link = log_link, signed = signed,
    lower = c(rep(-Inf, ncol(input[["x"]])), rep(if (signed || log_link) -Inf else 0, ncol(design)))
  )
}

# Returns function(parameters) -> the log pseudo-likelihood of each cluster that has a pair.
pairwise_likelihood <- function(input, model, log_pmf) {
  marginal <- match.arg(input[["mean"]], c("component", "marginal")) == "marginal"
  offset <- if (is.null(input[["offset"]])) 0 else input[["offset"]]
  pairs <- model$pairs
  y1 <- input[["y"]][pairs$first]
  y2 <- input[["y"]][pairs$second]
  is_beta <- seq_along(model$lower) <= ncol(input[["x"]])
  outside <- rep(-Inf, length(unique(pairs$cluster)))
  function(parameters) {
    rate <- exp(drop(input[["x"]] %*% parameters[is_beta]) + offset)
    theta <- drop(model$theta_design %*% parameters[!is_beta])
    if (model$log_link) theta <- exp(theta)
    own1 <- rate[pairs$first] - marginal * theta
    own2 <- rate[pairs$second] - marginal * theta
    if (!all(is.finite(own1 + own2 + theta), own1 > 0, own2 > 0, model$signed | theta >= 0)) {
      return(outside)
    }
    as.vector(rowsum(pairs$weight * log_pmf(y1, y2, own1, own2, theta), pairs$cluster))
  }
}

# The independence Poisson fit, and a shared rate small enough to leave every own rate positive.
pairwise_start <- function(input, model) {
  independent <- stats::glm.fit(
    input[["x"]], input[["y"]],
    offset = input[["offset"]], family = stats::poisson()
  )
  theta <- min(independent$fitted.values) / 4
  design <- model$theta_design
  a <- if (model$log_link) {
    qr.solve(design, rep(log(theta), nrow(design)), tol = 1e-12)
  } else if (all(design >= 0)) {
    theta / (ncol(design) * apply(design, 2, max))
  } else {
    # Columns of both signs could make a pair's theta negative: aim for a constant one.
    pmax(qr.solve(design, rep(theta, nrow(design)), tol = 1e-12), 0)
  }
  unname(c(independent$coefficients, a))
}

# Input
#   y, x, cluster  counts, model matrix and cluster of each row
#   offset         added to x'beta (optional)
#   time           of each row (optional: the position in the cluster)
#   mean           "component": a count's own rate is exp(x'beta + offset);
#                  "marginal": it is exp(x'beta + offset) - theta
#   max_lag        pairs further apart in time are left out (optional)
#   weighted       TRUE to weight each pair by 1 / (n_i - 1), n_i being the rows of its cluster
#   negative       TRUE to let theta, or each a, go below zero while every observed pair's
#                  probability stays positive
#   theta_design   matrix, a row per pair in the order of pairwise_pairs() (optional: one theta)
#   theta_link     with theta_design: "log" for theta = exp(theta_design %*% a), or "identity"
#   at             parameters at which the `_at` values are evaluated (optional)
# The parameters are beta, then theta or a. One that ends on the bound 0 has a standard error of NA.
#
# Values. Each is either in `values` or, with the reason, in `skipped`.
#   estimate
#   std_error                subject-level sandwich, observed Hessian, no small-sample factor
#   loglik                   the log pseudo-likelihood
#   loglik_at, std_error_at
#   n_pairs
#   clic                     -2 loglik + 2 trace(H^-1 J), over the parameters not on a bound
reference_pairwise <- function(input) {
  model <- pairwise_model(input)
  log_pmf <- if (model$signed) pairwise_signed_log_pmf else bivariate_poisson_log_pmf
  cluster_loglik <- pairwise_likelihood(input, model, log_pmf)
  loglik <- function(parameters) sum(cluster_loglik(parameters))
  fit <- maximise_bounded(loglik, pairwise_start(input, model), model$lower, Inf)
  sandwich <- composite_sandwich(cluster_loglik, fit$estimate, held = fit$at_bound)
  values <- list(
    estimate = fit$estimate, std_error = sandwich$robust, loglik = fit$loglik,
    n_pairs = length(model$pairs$first), clic = -2 * fit$loglik + 2 * sandwich$penalty
  )

  skipped <- list()
  at <- input[["at"]]
  if (is.null(at)) {
    skipped[c("loglik_at", "std_error_at")] <- "no parameters were given in `at`"
  } else {
    values$loglik_at <- loglik(at)
    values$std_error_at <- composite_sandwich(cluster_loglik, at, held = at == model$lower)$robust
  }
  skipped <- utils::modifyList(undefined_sandwich_values(values), skipped)
  density <- if (model$signed) {
    "the literal bivariate Poisson sum (dbvpois takes no negative shared rate)"
  } else {
    bivariate_poisson_engine()
  }
  list(
    engine = paste("nlm on the pairwise pseudo-likelihood, with", density),
    packages = c("numDeriv", if (!model$signed) sub("::.*", "", density)),
    converged = fit$converged,
    values = values[setdiff(names(values), names(skipped))],
    skipped = skipped
  )
}
