# Two solvers of the same estimating equations: geepack, and dense Fisher scoring for the rest.
# Both return list(beta, alpha, phi, converged); geepack adds its own covariances.

# The scale and correlation parameters that go with `beta`: phi = sum(w r^2) / sum(w).
gee_nuisance <- function(model, beta) {
  mu <- model$family$linkinv(drop(model$x %*% beta) + model$offset)
  pearson <- (model$y - mu) / sqrt(model$family$variance(mu))
  phi <- model$fixed_scale
  if (is.null(phi)) {
    phi <- sum(model$weights * pearson^2) / sum(model$weights)
  }
  alpha <- gee_estimate_alpha(model$working, pearson, model$weights, phi)
  list(beta = beta, alpha = alpha, phi = phi)
}

# Per cluster: D = d mu / d beta, V = phi A^(1/2) R A^(1/2) with A = diag(v(mu) / w), the residual
# e = y - mu, the score D' V^-1 e and the information D' V^-1 D.
gee_cluster_terms <- function(model, fit) {
  eta <- drop(model$x %*% fit$beta) + model$offset
  mu <- model$family$linkinv(eta)
  derivative <- model$x * model$family$mu.eta(eta)
  deviation <- sqrt(fit$phi * model$family$variance(mu) / model$weights)
  Map(function(rows, correlation) {
    d <- derivative[rows, , drop = FALSE]
    residual <- model$y[rows] - mu[rows]
    units <- tcrossprod(deviation[rows])
    d_v_inverse <- crossprod(d, solve(correlation) / units)
    list(
      d = d, v = correlation * units, residual = residual, d_v_inverse = d_v_inverse,
      score = drop(d_v_inverse %*% residual), information = d_v_inverse %*% d
    )
  }, split(seq_along(mu), model$cluster),
  gee_correlation_matrices(model$working, fit$alpha, model$cluster))
}

gee_total <- function(clusters, name) {
  Reduce(`+`, lapply(clusters, `[[`, name))
}

# Each step is multiplied by `damping`, which stops beta and alpha from circling a root.
gee_solve_dense <- function(model, start, damping = 1) {
  fit <- gee_nuisance(model, start)
  for (iteration in seq_len(200 / sqrt(damping))) {
    # A diverging fit ends in a singular correlation or information matrix.
    scoring <- tryCatch(gee_scoring_step(model, fit), error = function(condition) NULL)
    if (is.null(scoring)) break
    fit <- gee_nuisance(model, fit$beta + gee_valid_step(model, fit$beta, damping * scoring$step))
    if (isTRUE(all(abs(scoring$step) < 1e-10 * scoring$std_error))) {
      return(c(fit, converged = TRUE))
    }
  }
  c(fit, converged = FALSE)
}

gee_scoring_step <- function(model, fit) {
  clusters <- gee_cluster_terms(model, fit)
  bread <- glm_invert_information(gee_total(clusters, "information"))
  list(step = drop(bread %*% gee_total(clusters, "score")), std_error = sqrt(abs(diag(bread))))
}

# Halves a step until the means lie in the family's range.
gee_valid_step <- function(model, beta, step) {
  for (halving in seq_len(60)) {
    eta <- drop(model$x %*% (beta + step)) + model$offset
    if (model$family$valideta(eta) && model$family$validmu(model$family$linkinv(eta))) break
    step <- step / 2
  }
  step
}

# Why geepack cannot fit this model, or NULL when it can.
gee_geepack_obstacle <- function(model, start) {
  lag <- model$working$lag
  alpha <- gee_nuisance(model, start)$alpha
  if (model$family_name == "negbin") {
    "geepack has no negative binomial family"
  } else if (model$family$link == "sqrt") {
    "geepack has no square-root link"
  } else if (model$working$corstr == "ar1" && any(lag != round(lag))) {
    "geepack's waves cannot hold non-integer gaps"
  } else if (model$working$corstr == "ar1" && alpha == 0) {
    "geepack cannot hold alpha at zero"
  } else if (!gee_all_definite(gee_correlation_matrices(model$working, alpha, model$cluster))) {
    "geepack can loop for ever from a working correlation that is not positive definite"
  }
}

# geepack's own unstructured form crashes when a visit is skipped, and genZcor assumes that some
# cluster has every wave, so the design for alpha is built here, one row per pair.
gee_geepack_correlation <- function(working, alpha) {
  switch(working$corstr,
    independence = list(corstr = "independence"),
    exchangeable = list(corstr = "exchangeable", alpha = alpha),
    ar1 = list(corstr = "ar1", alpha = alpha, corp = as.double(working$position)),
    fixed = list(corstr = "fixed", zcor = matrix(working$known)),
    list(
      corstr = "userdefined", alpha = alpha[!is.na(alpha)],
      zcor = 1 * outer(working$parameter, which(!is.na(alpha)), function(a, b) !is.na(a) & a == b)
    )
  )
}

# geepack stops on absolute changes. It therefore gets log(phi), and a basis of the design in which
# one unit is about one standard error, so that the tolerance means the same in any units.
gee_solve_geepack <- function(model, start, jackknife) {
  fit <- gee_nuisance(model, start)
  basis <- t(chol(glm_invert_information(gee_independence_information(model, fit))))
  colnames(basis) <- seq_along(start) # geese.fit fails on a design without column names
  correlation <- gee_geepack_correlation(model$working, fit$alpha)
  result <- geepack::geese.fit(
    model$x %*% basis, model$y, model$cluster,
    offset = model$offset, weights = model$weights,
    mean.link = model$family$link, variance = sub("gamma", "Gamma", model$family_name),
    corstr = correlation$corstr, zcor = correlation$zcor, corp = correlation$corp,
    b = forwardsolve(basis, start), alpha = correlation$alpha,
    sca.link = "log", gm = log(fit$phi), scale.fix = !is.null(model$fixed_scale),
    control = geepack::geese.control(epsilon = 1e-10, maxit = 200, jack = jackknife)
  )
  if (!identical(result$clusz, tabulate(model$cluster))) {
    stop("geepack found other clusters than were sent")
  }
  if (model$working$n_alpha > 0) {
    fit$alpha[!is.na(fit$alpha)] <- result$alpha
  }
  covariances <- list(robust = result$vbeta, model = result$vbeta.naiv)
  if (jackknife) {
    covariances$jackknife <- result$vbeta.ajs
  }
  list(
    beta = drop(basis %*% result$beta), alpha = fit$alpha, phi = exp(unname(result$gamma)),
    # geepack reports no error when it diverges to NaN.
    converged = result$error == 0 && all(is.finite(c(result$beta, result$alpha, result$vbeta))),
    covariances = lapply(covariances, function(v) basis %*% v %*% t(basis))
  )
}

# The information that working independence would give at this fit's beta and phi.
gee_independence_information <- function(model, fit) {
  eta <- drop(model$x %*% fit$beta) + model$offset
  variance <- fit$phi * model$family$variance(model$family$linkinv(eta)) / model$weights
  crossprod(model$x * model$family$mu.eta(eta) / sqrt(variance))
}
