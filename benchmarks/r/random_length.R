# The benchmark baseline for the random-length model: the method of Iosif and Sampson (2014) as an
# R user would write it. Source the files of r_reference first.

# Returns function(mu, rho, rho_star): log|R| and r'R^-1 r of all the severities, from each
# subject's period means and the sum of squares within periods.
period_means_forms <- function(model) {
  count <- model$count
  means <- random_length_period_means(model)
  within <- sum((model$severity - means[model$period_of_event])^2)
  seen <- which(count > 0)
  contrasts <- sum(count[seen] - 1)
  jacobian <- sum(log(count[seen]))
  subjects <- split(seen, model$subject[seen])

  function(mu, rho, rho_star) {
    log_det <- jacobian + contrasts * log(1 - rho)
    quadratic <- within / (1 - rho)
    residual <- means - mu
    for (periods in subjects) {
      own <- rho - rho_star + (1 - rho) / count[periods]
      root <- chol(diag(own, length(periods)) + rho_star)
      log_det <- log_det + 2 * sum(log(diag(root)))
      quadratic <- quadratic + sum(backsolve(root, residual[periods], transpose = TRUE)^2)
    }
    list(log_det = log_det, r_r = quadratic)
  }
}

# Unrestricted nlm, at its default settings, from the paper's starting values.
#
# Input:  as for reference_random_length(), for the base model with no fixed parameter.
# Value:  list(estimate, std_error, loglik), with standard errors from nlm's Hessian.
period_means_fit <- function(input) {
  model <- random_length_model(input)
  stopifnot(model$counts == "poisson", !model$ar1, !model$shared_effect, all(is.na(model$fixed)))
  forms_at <- period_means_forms(model)
  start <- random_length_start(model, forms_at)

  loglik <- function(theta) {
    par <- random_length_parameters(model, theta)
    means <- random_length_means(model, par)
    forms <- forms_at(means$mu, par$rho, par$rho_star)
    normal_log_density(length(model$severity), forms$log_det, forms$r_r, par) +
      sum(stats::dpois(model$count, means$lambda, log = TRUE))
  }
  # A trial step may leave the covariance indefinite; a large value sends nlm back.
  objective <- function(theta) {
    value <- tryCatch(suppressWarnings(loglik(theta)), error = function(e) NaN)
    if (is.finite(value)) -value else 1e10
  }
  fit <- stats::nlm(objective, start, hessian = TRUE)
  variance <- tryCatch(diag(solve(fit$hessian)), error = function(e) rep(NaN, length(start)))
  list(estimate = fit$estimate, std_error = sqrt(variance), loglik = -fit$minimum)
}
