# Probabilities of counts that share a Poisson component: K_t = Y_t + Y_0 (Iosif 2007, chapter 4).

# log(sum(exp(x))) within each group 1..G.
group_log_sum_exp <- function(x, group) {
  largest <- vapply(split(x, group), max, numeric(1), USE.NAMES = FALSE)
  largest[!is.finite(largest)] <- 0
  largest + log(as.vector(rowsum(exp(x - largest[group]), group)))
}

# log of the sum over l = 0..min(k) of Poisson(l; lambda0) prod_t Poisson(k_t - l; lambda_t), for
# each row of the matrices `count` and `lambda`, which have any number of columns.
multivariate_poisson_log_pmf <- function(count, lambda, lambda0) {
  terms <- pmax(do.call(pmin, as.data.frame(count)), 0) + 1
  row <- rep(seq_len(nrow(count)), terms)
  shared <- sequence(terms) - 1
  own <- stats::dpois(count[row, , drop = FALSE] - shared, lambda[row, , drop = FALSE], log = TRUE)
  common <- stats::dpois(shared, rep_len(lambda0, nrow(count))[row], log = TRUE)
  group_log_sum_exp(common + rowSums(own), row)
}

# Two unrelated packages have been called bivpois: Karlis and Ntzoufras' (up to 0.50-3.1) has
# pbivpois and simple.bp, and Tsagris' (from 1.0) has dbp and bp.mle. The search is made once, since
# a likelihood asks at every evaluation.
bivariate_poisson_source <- local({
  found <- NULL
  function() {
    if (is.null(found)) {
      found <<- if (!requireNamespace("bivpois", quietly = TRUE)) {
        c(package = "extraDistr", name = "dbvpois")
      } else if ("pbivpois" %in% getNamespaceExports("bivpois")) {
        c(package = "bivpois", name = "pbivpois")
      } else {
        c(package = "bivpois", name = "dbp")
      }
    }
    found
  }
})

bivariate_poisson_package <- function() bivariate_poisson_source()[["package"]]

versioned_function_name <- function(package, name) {
  sprintf("%s::%s %s", package, name, getNamespaceVersion(package))
}

bivariate_poisson_engine <- function() {
  used <- bivariate_poisson_source()
  paste(
    versioned_function_name(used[["package"]], used[["name"]]),
    "(the literal sum where it overflows, underflows or gives NaN)"
  )
}

# bivpois takes one set of rates a call, so rows with the same rates go together.
bivpois_log_pmf <- function(rows, name) {
  log_pmf <- getExportedValue("bivpois", name)
  rates <- rows[, 3:5, drop = FALSE]
  key <- paste(match(rates[, 1], rates[, 1]), match(rates[, 2], rates[, 2]),
               match(rates[, 3], rates[, 3]))
  value <- numeric(nrow(rows))
  for (same in split(seq_along(key), key)) {
    value[same] <- log_pmf(rows[same, 1], rows[same, 2], unname(rates[same[1], ]), TRUE)
  }
  value
}

# Vectorised over every argument. lambda1 and lambda2 are the rates of the counts' own components.
bivariate_poisson_log_pmf <- function(y1, y2, lambda1, lambda2, lambda0) {
  rows <- cbind(y1, y2, lambda1, lambda2, lambda0)
  if (min(lengths(list(y1, y2, lambda1, lambda2, lambda0))) == 0) {
    return(numeric(0))
  }
  used <- bivariate_poisson_source()
  value <- suppressWarnings(if (used[["package"]] == "bivpois") {
    bivpois_log_pmf(rows, used[["name"]])
  } else {
    extraDistr::dbvpois(y1, y2, lambda1, lambda2, lambda0, log = TRUE)
  })
  # When its sum overflows, dbp returns the first term alone, without a warning.
  first_term <- stats::dpois(y1, lambda1, log = TRUE) + stats::dpois(y2, lambda2, log = TRUE) -
    lambda0
  truncated <- pmin(y1, y2) > 0 & value < first_term + 1e-6
  failed <- which(!is.finite(value) | value < log(.Machine$double.xmin) | truncated)
  if (length(failed) > 0) {
    value[failed] <- multivariate_poisson_log_pmf(
      rows[failed, 1:2, drop = FALSE], rows[failed, 3:4, drop = FALSE], rows[failed, 5]
    )
  }
  unname(value)
}

bivariate_poisson_by_nlm <- function(y1, y2, loglik) {
  smaller_mean <- min(mean(y1), mean(y2))
  shared <- min(max(stats::cov(y1, y2), 0), 0.9 * smaller_mean)
  fit <- maximise_bounded(loglik, c(mean(y1) - shared, mean(y2) - shared, shared), 0, Inf)
  c(fit, engine = paste("nlm on", bivariate_poisson_engine()))
}

bivariate_poisson_by_em <- function(y1, y2) {
  limit <- 5000
  # simple.bp prints every iteration. EM creeps, so its default precision stops well short.
  utils::capture.output(
    fit <- getExportedValue("bivpois", "simple.bp")(
      y1, y2, ini3 = min(mean(y1), mean(y2)) / 2, maxit = limit, pres = 1e-15
    )
  )
  list(
    estimate = fit$lambda, loglik = fit$loglikelihood[fit$iterations],
    converged = fit$iterations <= limit, engine = versioned_function_name("bivpois", "simple.bp")
  )
}

bivariate_poisson_by_profile <- function(y1, y2) {
  fit <- suppressWarnings(getExportedValue("bivpois", "bp.mle")(y1, y2))
  # bp.mle searches only up to 0.05 below the smaller mean, and reports no convergence code.
  list(
    estimate = fit$lambda, loglik = fit$loglik[[2]], converged = min(fit$lambda[1:2]) > 0.05 + 1e-8,
    engine = versioned_function_name("bivpois", "bp.mle")
  )
}

# Maximum likelihood for one sample of bivariate Poisson pairs.
#
# Input:  y1, y2    the counts
#         at        rates at which loglik_at is evaluated (optional)
# Values: estimate  lambda1, lambda2, lambda0
#         loglik, loglik_at
#
# bivpois's own fitter runs when it is installed. Where it fails, or reports a log-likelihood that
# is not the one at its estimates, nlm runs instead and the engine says so. bp.mle has no tolerance
# to set, and is good to about 1e-3 standard errors.
reference_bivariate_poisson <- function(input) {
  y1 <- as.numeric(input[["y1"]])
  y2 <- as.numeric(input[["y2"]])
  loglik <- function(rate) sum(bivariate_poisson_log_pmf(y1, y2, rate[1], rate[2], rate[3]))
  fitter <- switch(bivariate_poisson_source()[["name"]],
    pbivpois = bivariate_poisson_by_em,
    dbp = bivariate_poisson_by_profile
  )
  fit <- if (!is.null(fitter)) tryCatch(fitter(y1, y2), error = function(e) NULL)
  packages <- bivariate_poisson_package()
  if (!isTRUE(fit$converged) || !isTRUE(abs(loglik(fit$estimate) - fit$loglik) < 1e-6)) {
    fit <- bivariate_poisson_by_nlm(y1, y2, loglik)
    if (!is.null(fitter)) fit$engine <- paste0(fit$engine, ", after bivpois's own fitter failed")
    packages <- c(packages, "numDeriv")
  }
  values <- list(estimate = unname(fit$estimate), loglik = fit$loglik)
  if (!is.null(input[["at"]])) values$loglik_at <- loglik(input[["at"]])
  list(
    engine = fit$engine, packages = packages, converged = fit$converged,
    values = values, skipped = list()
  )
}
