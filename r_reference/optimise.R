# Maximisation and numerical derivatives, shared by the likelihood references.
#
# A log-likelihood here takes one numeric vector and returns a non-finite value outside its domain.
# Steps are sized by how much the function changes, never by the size of the parameter, so they
# suit any units and parameters at zero.

# A step that changes a log-likelihood by this much is about 0.03 standard errors long.
derivative_change <- function(value) max(1e-3, 1e-7 * abs(value))

# The first or second difference (`order`) of f over a step in x[j], and the side to which
# differences must move to stay in the domain: -1, 1, or 0 for neither.
try_step <- function(f, x, value, j, step, order) {
  shifted <- function(h) f(replace(x, j, x[j] + h))
  up <- shifted(step)
  down <- shifted(-step)
  side <- all(is.finite(up)) - all(is.finite(down))
  near <- if (side < 0) down else up
  # A one-sided derivative reaches four steps in, so that is the point to try.
  far <- if (side == 0) down else shifted(4 * side * step)
  curvature <- if (side == 0) near - 2 * value + far else (far - 4 * near + 3 * value) / 6
  change <- if (order == 1) near - value else curvature
  list(valid = all(is.finite(curvature)), change = max(abs(change)), side = side)
}

# The step in x[j] whose difference is near derivative_change(), and its side.
find_step <- function(f, x, value, j, order) {
  step <- if (x[j] == 0) 1e-3 else 1e-3 * abs(x[j])
  found <- c(step = step, side = 0)
  too_long <- Inf
  for (attempt in seq_len(30)) {
    trial <- try_step(f, x, value, j, step, order)
    factor <- 0.1
    if (trial$valid) {
      found <- c(step = step, side = trial$side)
      factor <- (derivative_change(value) / trial$change)^(1 / order)
    }
    if (factor > 0.5 && min(factor, too_long / (2 * step)) < 2) break
    if (factor < 1) too_long <- step
    step <- min(step * min(max(factor, 1e-2), 1e2), too_long / 2)
  }
  found
}

find_steps <- function(f, x, order) {
  value <- f(x)
  found <- vapply(seq_along(x), function(j) find_step(f, x, value, j, order), numeric(2))
  list(step = unname(found[1, ]), side = unname(found[2, ]))
}

# A numDeriv derivative of u -> f(x + basis u) at u = 0, with a first step of one.
derivative_in_basis <- function(derivative, f, x, basis) {
  derivative(
    function(u) f(x + drop(basis %*% u)), numeric(ncol(basis)),
    method.args = list(eps = 1, r = 2)
  )
}

# A derivative with respect to x / step. Beside a bound it is taken at three points further in and
# extrapolated back. Steps shrink if moving two parameters at once leaves the domain.
scaled_derivative <- function(derivative, f, x, order) {
  steps <- find_steps(f, x, order)
  for (shrink in 4^(0:4)) {
    step <- steps$step / shrink
    # The margin keeps rounding from carrying the nearest point over the bound.
    inside <- function(m) {
      centre <- x + 1.001 * m * steps$side * step
      derivative_in_basis(derivative, f, centre, diag(step, length(x)))
    }
    value <- if (any(steps$side != 0)) 3 * inside(1) - 3 * inside(2) + inside(3) else inside(0)
    if (all(is.finite(value))) break
  }
  list(value = value, step = step)
}

# The Jacobian of f, one row per value, such as the clusters' log-likelihoods. The values should be
# able to change by 0.001 without bending much; rescale a function whose values are tiny.
numeric_jacobian <- function(f, x) {
  scaled <- scaled_derivative(numDeriv::jacobian, f, x, order = 1)
  sweep(scaled$value, 2, scaled$step, "/")
}

# The Hessian of a log-likelihood.
numeric_hessian <- function(f, x) {
  scaled <- scaled_derivative(numDeriv::hessian, f, x, order = 2)
  hessian <- scaled$value / outer(scaled$step, scaled$step)
  if (!all(is.finite(hessian)) || rcond(scaled$value) > 1e-4) {
    return(hessian)
  }
  # Nearly collinear parameters lose the flat directions to rounding: step along the axes instead.
  axes <- eigen(scaled$value, symmetric = TRUE)$vectors
  along_axes <- function(u) f(x + scaled$step * drop(axes %*% u))
  rotated <- scaled_derivative(numDeriv::hessian, along_axes, numeric(length(x)), order = 2)
  if (!all(is.finite(rotated$value))) {
    return(hessian)
  }
  back <- axes / outer(scaled$step, rotated$step)
  back %*% rotated$value %*% t(back)
}

# Columns one standard error long and uncorrelated, or NULL where the function is not concave.
standard_error_basis <- function(hessian) {
  if (!all(is.finite(hessian))) {
    return(NULL)
  }
  tryCatch(backsolve(chol(-hessian), diag(nrow(hessian))), error = function(e) NULL)
}

# nlm in the coordinates of `basis`, in which its unit scales and tolerances make sense.
nlm_in_basis <- function(loglik, x, basis) {
  origin <- loglik(x)
  objective <- function(u) {
    value <- loglik(x + drop(basis %*% u))
    if (is.finite(value)) origin - value else 1e10
  }
  fit <- stats::nlm(
    objective, numeric(length(x)),
    gradtol = 1e-5, steptol = 1e-8, stepmax = 20, iterlim = 100
  )
  x + drop(basis %*% fit$estimate)
}

# Newton steps with one Hessian. In its basis the step is the gradient, in standard errors.
newton_polish <- function(loglik, x, basis) {
  for (iteration in seq_len(10)) {
    step <- drop(derivative_in_basis(numDeriv::jacobian, loglik, x, basis / 100)) * 100
    if (!all(is.finite(step))) step <- drop(numeric_jacobian(loglik, x) %*% basis)
    distance <- sqrt(sum(step^2))
    candidate <- x + drop(basis %*% step)
    value <- loglik(x)
    if (!isTRUE(loglik(candidate) >= value - 1e-12 * max(1, abs(value)))) break
    x <- candidate
    if (distance < 1e-6) break
  }
  list(estimate = x, converged = isTRUE(distance < 1e-5))
}

# Returns list(estimate, loglik, converged). Converged means that the Hessian is negative definite
# and that the last Newton step was under 1e-5 standard errors.
maximise <- function(loglik, start) {
  if (!is.finite(loglik(start))) stop("the log-likelihood is not finite at the starting values")
  x <- start
  converged <- length(x) == 0
  basis <- NULL
  reached <- -Inf
  for (restart in seq_len(6)) {
    if (converged || loglik(x) - reached < 1e-10) break
    reached <- loglik(x)
    if (is.null(basis)) basis <- diag(30 * find_steps(loglik, x, order = 2)$step, length(x))
    x <- nlm_in_basis(loglik, x, basis)
    basis <- standard_error_basis(numeric_hessian(loglik, x))
    if (!is.null(basis)) {
      polished <- newton_polish(loglik, x, basis)
      x <- polished$estimate
      converged <- polished$converged
    }
  }
  list(estimate = x, loglik = loglik(x), converged = converged)
}

# Maps between a box and the real line, by squares and squared sines. Unlike logs and logits they
# reach the bounds, so a maximum on a bound is an ordinary maximum of the unconstrained function.
box_transform <- function(lower, upper) {
  both <- is.finite(lower) & is.finite(upper)
  one <- xor(is.finite(lower), is.finite(upper))
  bound <- ifelse(is.finite(lower), lower, upper)
  direction <- ifelse(is.finite(lower), 1, -1)
  width <- upper - lower
  list(
    to_box = function(u) {
      u[one] <- bound[one] + direction[one] * u[one]^2
      u[both] <- pmin(lower[both] + width[both] * sin(u[both])^2, upper[both])
      u
    },
    from_box = function(x) {
      x[one] <- sqrt(abs(x[one] - bound[one]))
      x[both] <- asin(sqrt((x[both] - lower[both]) / width[both]))
      x
    }
  )
}

# The transformed gradient is zero on a bound, so a search that started there would never leave.
move_off_bounds <- function(loglik, x, lower, upper) {
  in_box <- function(x) if (all(x >= lower & x <= upper)) loglik(x) else -Inf
  x <- pmin(pmax(x, lower), upper)
  for (j in which(lower < upper & (x == lower | x == upper))) {
    step <- min(4 * find_step(in_box, x, in_box(x), j, order = 2)[["step"]], upper[j] - lower[j])
    x[j] <- x[j] + if (x[j] == lower[j]) step / 2 else -step / 2
  }
  x
}

# Maximises over lower <= x <= upper (infinite for no bound); returns maximise()'s list and
# `at_bound`. A parameter that does as well on a bound is held exactly there.
maximise_bounded <- function(loglik, start, lower, upper) {
  lower <- rep_len(lower, length(start))
  upper <- rep_len(upper, length(start))
  x <- move_off_bounds(loglik, start, lower, upper)
  held <- lower == upper
  repeat {
    free <- !held
    box <- box_transform(lower[free], upper[free])
    fit <- maximise(function(u) loglik(replace(x, free, box$to_box(u))), box$from_box(x[free]))
    x[free] <- box$to_box(fit$estimate)
    for (j in which(free)) {
      does_as_well <- function(bound) {
        is.finite(bound) && isTRUE(loglik(replace(x, j, bound)) >= fit$loglik - 1e-10)
      }
      bound <- Find(does_as_well, c(lower[j], upper[j]))
      held[j] <- !is.null(bound)
      if (held[j]) x[j] <- bound
    }
    if (!any(held & free)) break
  }
  list(estimate = x, loglik = fit$loglik, converged = fit$converged, at_bound = held)
}
