# Starting values (Iosif and Sampson 2014, section 4.2), with a design matrix for the cell means.

# The mean severity of each period, and 0 for a period with no events.
random_length_period_means <- function(model) {
  means <- numeric(length(model$count))
  means[model$count > 0] <- rowsum(model$severity, model$period_of_event)
  means / pmax(model$count, 1)
}

# Fits the columns of `design` whose coefficient in `fixed` is NA; the others join the offset.
regress_free_columns <- function(design, response, offset, fixed, family) {
  free <- is.na(fixed)
  offset <- offset + drop(design[, !free, drop = FALSE] %*% fixed[!free])
  fit <- stats::glm.fit(design[, free, drop = FALSE], response, offset = offset, family = family)
  fixed[free] <- fit$coefficients
  replace(fixed, is.na(fixed), 0)
}

# sigma2, rho and rho_star: nlm from zero on the severities' likelihood with sigma2 solved for.
# forms_at(rho, rho_star) gives log|R| and r'R^-1 r, and fails where R is not positive definite.
start_covariance <- function(forms_at, events, one_period) {
  profile <- function(correlation) {
    forms <- tryCatch(
      forms_at(correlation[1], correlation[length(correlation)]),
      error = function(e) NULL, warning = function(w) NULL
    )
    deviance <- log(sum(forms$r_r)) + sum(forms$log_det) / events
    if (is.finite(deviance)) deviance else 1e10
  }
  correlation <- stats::nlm(profile, numeric(if (one_period) 1 else 2), stepmax = 0.5)$estimate
  rho <- min(max(correlation[1], 0), 0.999)
  rho_star <- min(max(correlation[length(correlation)], 0), rho)
  c(sigma2 = sum(forms_at(rho, rho_star)$r_r) / events, rho = rho, rho_star = rho_star)
}

# Moment estimates of lambda0 (the covariance of a subject's counts) and of the dispersion.
start_count_parameters <- function(model, lambda) {
  residual <- model$count - lambda
  periods <- lengths(model$periods_of_subject)
  products <- sum(rowsum(residual, model$subject)^2) - sum(residual^2)
  covariance <- products / max(sum(periods * (periods - 1)), 1)
  c(
    lambda0 = min(max(covariance, 0), min(lambda) / 2),
    dispersion = sum(lambda^2) / max(sum(residual^2 - lambda), 0)
  )
}

# `severity_forms` is as from dense_severity_forms(), for exchangeable periods.
random_length_start <- function(model, severity_forms) {
  role <- model$role
  theta <- model$fixed
  seen <- model$count > 0
  theta[role == "beta"] <- regress_free_columns(
    model$x[seen, , drop = FALSE], random_length_period_means(model)[seen], 0,
    theta[role == "beta"], stats::gaussian()
  )
  mu <- drop(model$x %*% theta[role == "beta"])

  of_counts <- role %in% c("delta", "gamma", "w")
  design <- cbind(1, mu, model$w)
  theta[of_counts] <- regress_free_columns(
    design, model$count, model$log_exposure, theta[of_counts], stats::poisson()
  )
  lambda <- exp(model$log_exposure + drop(design %*% theta[of_counts]))

  covariance <- start_covariance(
    function(rho, rho_star) severity_forms(mu, rho, rho_star),
    length(model$severity), model$one_period
  )
  covariance[["rho"]] <- max(covariance[["rho"]], theta[role == "rho_star"], na.rm = TRUE)
  covariance[["rho_star"]] <- min(covariance[["rho_star"]], theta[role == "rho"], na.rm = TRUE)
  # phi starts where the usual gap has the exchangeable model's correlation.
  decay <- min(max(covariance[["rho_star"]] / covariance[["rho"]], 0.1, na.rm = TRUE), 0.9)
  rest <- c(
    covariance, start_count_parameters(model, lambda),
    phi = decay^(1 / stats::median(random_length_gaps(model))), kappa = 0
  )
  unname(ifelse(is.na(theta), rest[role], theta))
}

# When the means are close, gamma can run off to infinity while the maximum lies at the other sign.
# This reflects the means of `theta` about their centre, at the spread they had in `start`, and
# keeps the rates.
random_length_reflected_start <- function(model, theta, start) {
  role <- model$role
  mu <- drop(model$x %*% theta[role == "beta"])
  stretch <- -stats::sd(model$x %*% start[role == "beta"]) / stats::sd(mu)
  gamma <- theta[role == "gamma"]
  start[role == "beta"] <- regress_free_columns(
    model$x, mean(mu) + stretch * (mu - mean(mu)), 0, model$fixed[role == "beta"], stats::gaussian()
  )
  start[role == "gamma"] <- gamma / stretch
  start[role == "delta"] <- theta[role == "delta"] + (gamma - gamma / stretch) * mean(mu)
  start[role == "w"] <- theta[role == "w"]
  start
}
