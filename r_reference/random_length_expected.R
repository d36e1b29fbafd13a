# Expected information by enumerating count vectors (Iosif and Sampson 2014, 3.4 and appendix A).
#
# To work on many count vectors at once, each T x T matrix is held as one row of T^2 numbers.

# The largest count of each period. The box up to these leaves out a mass under 1e-11.
largest_counts <- function(lambda, par) {
  tail <- 1e-11 / length(lambda)
  if (is.finite(par$dispersion)) {
    stats::qnbinom(tail, size = par$dispersion, mu = lambda, lower.tail = FALSE)
  } else {
    stats::qpois(tail, lambda + par$lambda0, lower.tail = FALSE)
  }
}

# The count vectors `k` of one subject, their probabilities, and their scores for each log lambda_t
# and for lambda0 or the dispersion.
enumerate_counts <- function(model, par, lambda) {
  extent <- largest_counts(lambda, par) + 1
  given_shared <- function(shared) {
    margins <- lapply(seq_along(lambda), function(t) {
      own <- seq_len(extent[t] - shared) - 1
      c(numeric(shared), exp(negative_binomial_log_pmf(own, lambda[t], par$dispersion)))
    })
    stats::dpois(shared, par$lambda0) * as.vector(Reduce(outer, margins))
  }
  box <- 0
  for (shared in 0:largest_shared_count(extent, par)) box <- box + given_shared(shared)

  # The vectors dropped here have a mass under 1e-11 in all.
  cell <- which(box > 1e-11 / length(box))
  k <- arrayInd(cell, extent) - 1
  rate <- matrix(lambda, nrow(k), ncol(k), byrow = TRUE)
  score <- (k - rate) / (1 + rate / par$dispersion)
  if (model$counts == "mvpoisson") {
    # dP(k)/dlambda_t = P(k - e_t) - P(k), and dP(k)/dlambda0 = P(k - 1) - P(k).
    stride <- cumprod(c(1, extent))[seq_along(extent)]
    ratio <- function(back, exists) exists * box[pmax(cell - back, 1)] / box[cell]
    for (t in seq_along(lambda)) score[, t] <- lambda[t] * (ratio(stride[t], k[, t] > 0) - 1)
    score <- cbind(score, ratio(sum(stride), rowSums(k == 0) == 0) - 1)
  } else if (model$counts == "negbin") {
    score <- cbind(score, rowSums(dispersion_score(k, rate, par$dispersion)))
  }
  list(k = k, probability = box[cell], score = score)
}

largest_shared_count <- function(extent, par) if (par$lambda0 > 0) min(extent) - 1 else 0

dispersion_score <- function(k, lambda, dispersion) {
  if (is.infinite(dispersion)) {
    return(0 * k)
  }
  # digamma(k + dispersion) - digamma(dispersion), without the cancellation.
  harmonic <- c(0, cumsum(1 / (dispersion + seq_len(max(k)) - 1)))
  harmonic[as.vector(k) + 1] - log1p(lambda / dispersion) + (lambda - k) / (lambda + dispersion)
}

# Gauss-Jordan inversion of each row's positive definite matrix.
invert_each_row <- function(a, size) {
  i <- rep(seq_len(size), size)
  j <- rep(seq_len(size), each = size)
  for (pivot in seq_len(size)) {
    column <- a[, j == pivot, drop = FALSE]
    scaled <- column / column[, pivot]
    a <- a - column[, i, drop = FALSE] * scaled[, j, drop = FALSE]
    a[, i == pivot] <- scaled
    a[, j == pivot] <- scaled
    a[, i == pivot & j == pivot] <- -1 / column[, pivot]
  }
  -a
}

# The severities' information about (mu_1..mu_T, sigma2, rho, rho_star), summed over the rows of k
# with weights `probability`: V^-1 for the means and tr(V^-1 dV V^-1 dV) / 2 for the rest. V is
# block diagonal in the period means, with covariance sigma2 S, and the contrasts within periods,
# each with variance sigma2 (1 - rho).
severity_information <- function(k, probability, par) {
  size <- ncol(k)
  i <- rep(seq_len(size), size)
  j <- rep(seq_len(size), each = size)
  both_seen <- k[, i, drop = FALSE] > 0 & k[, j, drop = FALSE] > 0
  # An empty period stands in as an independent mean, and is then cleared from the inverse.
  reciprocal <- 1 / pmax(k, 1)
  s <- par$rho_star * both_seen
  s[, i == j] <- par$rho + (1 - par$rho) * reciprocal
  inverse <- invert_each_row(s, size) * both_seen

  # S^-1 dS, where dS/drho = diag(1 - 1/k) and dS/drho_star = 11' - I.
  by_rho <- inverse * (1 - reciprocal)[, j, drop = FALSE]
  by_rho_star <- inverse %*% (outer(i, i, "==") - diag(size^2))
  average <- function(a) drop(crossprod(probability, a))
  trace <- function(a) sum(average(a)[i == j])
  trace_product <- function(a, b) sum(average(a * b[, j + size * (i - 1), drop = FALSE]))
  contrasts <- sum(average(pmax(k - 1, 0)))

  traces <- matrix(0, 3, 3)
  traces[1, ] <- c(
    sum(average(k)) / par$sigma2, trace(by_rho) - contrasts / (1 - par$rho), trace(by_rho_star)
  ) / par$sigma2
  traces[2, 2] <- trace_product(by_rho, by_rho) + contrasts / (1 - par$rho)^2
  traces[2, 3] <- trace_product(by_rho, by_rho_star)
  traces[3, 3] <- trace_product(by_rho_star, by_rho_star)
  traces[lower.tri(traces)] <- t(traces)[lower.tri(traces)]

  information <- matrix(0, size + 3, size + 3)
  information[seq_len(size), seq_len(size)] <- average(inverse) / par$sigma2
  information[size + 1:3, size + 1:3] <- traces / 2
  information
}

# The information in one subject, observed in the rows `periods`, about `directions`.
subject_information <- function(model, par, periods, directions) {
  role <- model$role
  means <- random_length_means(model, par)
  counts <- enumerate_counts(model, par, means$lambda[periods])
  unit <- function(roles) 1 * outer(roles, role, "==")

  d_mu <- matrix(0, length(periods), length(role))
  d_mu[, role == "beta"] <- model$x[periods, ]
  d_log_lambda <- par$gamma * d_mu
  d_log_lambda[, role %in% c("delta", "gamma", "w")] <-
    cbind(1, means$mu[periods], model$w[periods, , drop = FALSE])
  d_counts <- rbind(d_log_lambda, unit(intersect(c("lambda0", "dispersion"), role))) %*% directions
  d_severities <- rbind(d_mu, unit(c("sigma2", "rho", "rho_star"))) %*% directions

  in_counts <- crossprod(counts$score, counts$probability * counts$score)
  in_severities <- 0
  for (first in seq(1, nrow(counts$k), by = 5000)) {
    rows <- first:min(first + 4999, nrow(counts$k))
    in_severities <- in_severities +
      severity_information(counts$k[rows, , drop = FALSE], counts$probability[rows], par)
  }
  t(d_counts) %*% in_counts %*% d_counts + t(d_severities) %*% in_severities %*% d_severities
}

# The rows of one subject of each distinct design, and how many subjects have that design.
distinct_subject_patterns <- function(model) {
  design <- cbind(model$x, model$w, model$log_exposure)
  key <- vapply(model$periods_of_subject, function(periods) {
    paste(sprintf("%a", design[periods, ]), collapse = " ")
  }, character(1))
  list(
    periods = model$periods_of_subject[!duplicated(key)],
    subjects = tabulate(match(key, unique(key)))
  )
}

# Why the expected information will not be computed at theta, or NULL if it will. The cost is
# counted rather than timed, so that the answer is the same on every machine.
expected_information_obstacle <- function(model, theta) {
  if (model$ar1 || model$shared_effect) {
    return("the expected information is not defined for ar1 or a shared effect")
  }
  par <- random_length_parameters(model, theta)
  lambda <- random_length_means(model, par)$lambda
  cost <- vapply(distinct_subject_patterns(model)$periods, function(periods) {
    extent <- largest_counts(lambda[periods], par) + 1
    each <- 2e-7 + 8e-9 * length(periods)^3 + 1e-8 * largest_shared_count(extent, par)
    c(vectors = prod(extent), seconds = 5e-4 + prod(extent) * each)
  }, numeric(2))
  # Half of a 15 second allowance: it is needed at the estimates and again at `at`.
  if (sum(cost["seconds", ]) > 7.5) {
    sprintf(
      "the expected information needs a sum over %.2g count vectors, which would take too long",
      sum(cost["vectors", ])
    )
  }
}

expected_information <- function(model, theta, directions) {
  par <- random_length_parameters(model, theta)
  patterns <- distinct_subject_patterns(model)
  Reduce(`+`, Map(function(periods, subjects) {
    subjects * subject_information(model, par, periods, directions)
  }, patterns$periods, patterns$subjects))
}
