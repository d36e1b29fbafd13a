# The summary-statistics analysis: a regression per cluster, then a regression and analysis of
# variance of each of its coefficients.
#
# Inputs (p coefficients, K clusters, G second-stage columns, M terms to test)
#   y, x, cluster   response, the within-cluster design (full rank in every cluster), codes 1..K
#   between         the K x G design of the second stage
#   between_term    G codes: each column's term 1..M, or 0 for a column that is not tested
#
# Values
#   subject_estimate, subject_std_error   K x p, by column; the standard errors are NA for a
#                   cluster with only p rows
#   estimate, std_error   p G each: for each coefficient in turn, its second-stage regression
#   mean_square_within    p, on K - G degrees of freedom
#   f_statistic, p_value, mean_square_between   p M each: for each coefficient in turn, the effect
#                   of dropping each term
reference_two_stage <- function(input) {
  subjects <- lapply(split(seq_along(input[["y"]]), input[["cluster"]]), function(rows) {
    two_stage_subject(input[["y"]][rows], input[["x"]][rows, , drop = FALSE])
  })
  by_subject <- function(name) do.call(rbind, lapply(subjects, `[[`, name))
  estimates <- by_subject("estimate")
  analyses <- apply(estimates, 2, two_stage_between, input, simplify = FALSE)
  values <- list(subject_estimate = estimates, subject_std_error = by_subject("std_error"))
  for (key in names(analyses[[1]])) {
    values[[key]] <- unlist(lapply(analyses, `[[`, key))
  }
  list(
    engine = "stats::lm per cluster, then stats::anova", packages = "stats", converged = TRUE,
    values = lapply(values, as.double), skipped = list()
  )
}

two_stage_subject <- function(y, x) {
  fit <- stats::lm(y ~ 0 + x, singular.ok = FALSE)
  # R warns of a perfect fit, but a subject whose score never changes is ordinary data.
  variance <- if (fit$df.residual > 0) diag(suppressWarnings(stats::vcov(fit))) else NA
  list(estimate = stats::coef(fit), std_error = rep_len(sqrt(variance), ncol(x)))
}

two_stage_between <- function(coefficient, input) {
  term <- input[["between_term"]]
  fit_to <- function(columns) {
    design <- input[["between"]][, columns, drop = FALSE]
    if (ncol(design) > 0) stats::lm(coefficient ~ 0 + design) else stats::lm(coefficient ~ 0)
  }
  fit <- fit_to(seq_along(term))
  tests <- do.call(rbind, lapply(seq_len(max(term)), function(dropped) {
    stats::anova(fit_to(term != dropped), fit)[2, ]
  }))
  list(
    estimate = stats::coef(fit), std_error = sqrt(diag(stats::vcov(fit))),
    mean_square_within = stats::sigma(fit)^2,
    mean_square_between = tests[["Sum of Sq"]] / tests[["Df"]],
    f_statistic = tests[["F"]], p_value = tests[["Pr(>F)"]]
  )
}
