# With gamma = 0 the random-length model splits into two standard models, fitted here by published
# packages.

# Keeps the value and notes whether it warned, which is how lme and glm.nb report non-convergence.
value_and_warned <- function(expression) {
  warned <- FALSE
  value <- withCallingHandlers(expression, warning = function(w) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  })
  list(value = value, warned = warned)
}

split_severity_fit <- function(model) {
  period <- model$period_of_event
  events <- data.frame(
    severity = model$severity, subject = factor(model$subject[period]), period = factor(period)
  )
  events$x <- model$x[period, , drop = FALSE]
  # optim, unlike nlminb, is given lme's analytic gradient, and so can meet a tight tolerance.
  control <- nlme::lmeControl(
    opt = "optim", msTol = 1e-15, msMaxIter = 1000, niterEM = 200, apVar = FALSE,
    returnObject = TRUE
  )
  run <- value_and_warned(nlme::lme(
    severity ~ 0 + x,
    data = events, random = if (model$one_period) ~ 1 | subject else ~ 1 | subject / period,
    method = "ML", control = control
  ))
  fit <- run$value
  relative <- vapply(as.matrix(fit$modelStruct$reStruct), drop, numeric(1))
  total <- 1 + sum(relative)
  list(
    beta = nlme::fixef(fit),
    covariance = c(
      fit$sigma^2 * total, sum(relative) / total,
      if (!model$one_period) relative[["subject"]] / total
    ),
    loglik = as.numeric(stats::logLik(fit)), converged = !run$warned
  )
}

split_count_fit <- function(model) {
  periods <- data.frame(count = model$count, log_exposure = model$log_exposure)
  periods$design <- cbind(1, model$w)
  formula <- count ~ 0 + design + offset(log_exposure)
  control <- stats::glm.control(epsilon = 1e-12, maxit = 200)
  fit <- stats::glm(formula, stats::poisson(), periods, control = control)
  result <- list(name = "glm", converged = fit$converged)
  if (model$counts == "negbin") {
    # Without overdispersion the maximum is the Poisson limit, which glm.nb cannot reach.
    result$dispersion <- Inf
    if (sum((model$count - stats::fitted(fit))^2 - model$count) > 0) {
      control$epsilon <- 1e-10
      run <- value_and_warned(MASS::glm.nb(formula, periods, control = control))
      fit <- run$value
      result <- list(
        name = "MASS::glm.nb", package = "MASS", converged = !run$warned, dispersion = fit$theta
      )
    }
  }
  c(result, list(coefficients = stats::coef(fit), loglik = as.numeric(stats::logLik(fit))))
}

# The model with gamma fixed at 0 and every other parameter free.
#
# Input:  as for reference_random_length(); cov_type, fixed and at are not used.
# Values: estimate  in the same order, with gamma = 0. lme works with log variances, so it comes
#                   near a bound of rho or rho_star without reaching it.
#         loglik
# Both are skipped for mvpoisson, ar1 and a shared effect.
reference_random_length_split <- function(input) {
  model <- random_length_model(input)
  if (model$counts == "mvpoisson" || model$ar1 || model$shared_effect) {
    reason <- "lme and glm cover only independent counts, exchangeable periods and no shared effect"
    return(list(
      engine = "none", packages = character(0), converged = TRUE, values = list(),
      skipped = list(estimate = reason, loglik = reason)
    ))
  }
  severities <- split_severity_fit(model)
  counts <- split_count_fit(model)
  estimate <- c(
    severities$beta, counts$coefficients[1], 0, severities$covariance, counts[["dispersion"]],
    counts$coefficients[-1]
  )
  list(
    engine = paste("nlme::lme and", counts$name), packages = c("nlme", counts[["package"]]),
    converged = severities$converged && counts$converged,
    values = list(estimate = unname(estimate), loglik = severities$loglik + counts$loglik),
    skipped = list()
  )
}
