# The data layout and the parameter space of the random-length model (Iosif and Sampson 2014).

input_or_default <- function(input, name, default) {
  if (is.null(input[[name]])) default else input[[name]]
}

# The input with its defaults filled in. `role` names each entry of the parameter vector.
random_length_model <- function(input) {
  count <- input[["count"]]
  model <- list(
    subject = input[["subject"]], count = count, x = input[["x"]], severity = input[["severity"]],
    time = input_or_default(input, "time", numeric(length(count))),
    w = input_or_default(input, "w", matrix(0, length(count), 0)),
    log_exposure = input_or_default(input, "log_exposure", numeric(length(count))),
    counts = input_or_default(input, "counts", "poisson"),
    ar1 = identical(input[["between"]], "ar1"),
    shared_effect = isTRUE(input[["shared_effect"]]),
    one_period = isTRUE(input[["one_period"]]),
    period_of_event = rep(seq_along(count), count),
    periods_of_subject = unname(split(seq_along(count), input[["subject"]]))
  )
  optional <- c(
    rho_star = !model$one_period & !model$ar1, lambda0 = model$counts == "mvpoisson",
    dispersion = model$counts == "negbin", phi = model$ar1, kappa = model$shared_effect
  )
  model$role <- c(
    rep("beta", ncol(model$x)), "delta", "gamma", "sigma2", "rho", names(which(optional)),
    rep("w", ncol(model$w))
  )
  model$fixed <- input_or_default(input, "fixed", rep(NA_real_, length(model$role)))
  stopifnot(
    model$counts %in% c("poisson", "mvpoisson", "negbin"),
    length(model$fixed) == length(model$role),
    length(model$severity) == sum(count),
    "a shared effect does not combine with ar1" = !(model$ar1 & model$shared_effect)
  )
  model
}

# The parameter vector as a list. A parameter that the model lacks has the value that switches it
# off; with one period, the subject's effect is the period's.
random_length_parameters <- function(model, theta) {
  value <- function(role, absent) if (role %in% model$role) theta[model$role == role] else absent
  list(
    beta = value("beta", numeric(0)), delta = value("delta"), gamma = value("gamma"),
    sigma2 = value("sigma2"), rho = value("rho"), rho_star = value("rho_star", value("rho")),
    lambda0 = value("lambda0", 0), dispersion = value("dispersion", Inf), phi = value("phi", 1),
    kappa = value("kappa", 0), w = value("w", numeric(0))
  )
}

random_length_admissible <- function(par) {
  isTRUE(all(
    par$sigma2 > 0, par$rho_star >= 0, par$rho_star <= par$rho + 1e-12, par$rho < 1,
    par$lambda0 >= 0, par$dispersion > 0, par$phi >= 0, par$phi <= 1
  ))
}

# Each period's mean severity and event rate.
random_length_means <- function(model, par) {
  mu <- drop(model$x %*% par$beta)
  log_rate <- model$log_exposure + par$delta + par$gamma * mu + drop(model$w %*% par$w)
  list(mu = mu, lambda = exp(log_rate))
}

# The gaps between a subject's successive periods.
random_length_gaps <- function(model) {
  gaps <- diff(model$time)[diff(model$subject) == 0]
  if (length(gaps) > 0) gaps else 1
}

# Coordinates in which the space of the free parameters is a box: rho - rho_star for rho (when both
# are free), 1 / dispersion, and phi over the shortest gap. The open limits, sigma2 > 0 and rho < 1,
# are left to the likelihood.
random_length_box <- function(model) {
  role <- model$role
  free <- is.na(model$fixed)
  rho <- role == "rho"
  rho_star <- role == "rho_star"
  dispersion <- role == "dispersion"
  phi <- role == "phi"
  as_difference <- sum(free & (rho | rho_star)) == 2
  gap <- min(random_length_gaps(model))

  lower <- ifelse(role %in% c("rho", "rho_star", "lambda0", "dispersion", "phi"), 0, -Inf)
  upper <- ifelse(phi, 1, Inf)
  lower[rho] <- max(0, model$fixed[rho_star], na.rm = TRUE)
  upper[rho_star] <- min(Inf, model$fixed[rho], na.rm = TRUE)
  list(
    lower = lower[free],
    upper = upper[free],
    from_parameters = function(theta) {
      if (as_difference) theta[rho] <- theta[rho] - theta[rho_star]
      theta[dispersion] <- 1 / theta[dispersion]
      theta[phi] <- theta[phi]^gap
      theta[free]
    },
    to_parameters = function(point) {
      theta <- replace(model$fixed, free, point)
      if (as_difference) theta[rho] <- theta[rho] + theta[rho_star]
      theta[dispersion & free] <- 1 / theta[dispersion & free]
      theta[phi & free] <- theta[phi & free]^(1 / gap)
      theta
    }
  )
}

# One column for each direction in which theta may move. Parameters that are fixed or on a bound
# stay put, as do phi and kappa when the variance they act on is zero. When rho_star = rho the two
# move together.
random_length_directions <- function(model, theta) {
  par <- random_length_parameters(model, theta)
  role <- model$role
  tolerance <- 1e-10
  held <- c(
    rho = par$rho < tolerance, rho_star = par$rho_star < tolerance,
    lambda0 = par$lambda0 < tolerance, dispersion = is.infinite(par$dispersion),
    phi = par$phi %in% c(0, 1) | par$rho < tolerance, kappa = par$rho_star < tolerance
  )
  moves <- is.na(model$fixed) & !role %in% names(which(held))
  directions <- diag(length(theta))
  if ("rho_star" %in% role) {
    pair <- role %in% c("rho", "rho_star")
    if (all(moves[pair])) directions[role == "rho", role == "rho_star"] <- 1
    if (par$rho - par$rho_star < tolerance) moves[pair] <- c(FALSE, all(moves[pair]))
  }
  directions[, moves, drop = FALSE]
}
