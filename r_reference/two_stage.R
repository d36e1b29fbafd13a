# The summary-statistics analysis: a regression per cluster, then a one-way analysis of variance
# of each of its coefficients.
#
# Inputs (p coefficients, K clusters, G groups)
#   y, x, cluster   response, the within-cluster design (full rank in every cluster), codes 1..K
#   group           K integer codes, one per cluster; the lowest is the first group
#
# Values
#   subject_estimate, subject_std_error   K x p, by column; the standard errors are NA for a
#                   cluster with only p rows
#   estimate, std_error   p G each. For each coefficient in turn: the first group's mean, then the
#                   other groups' differences from it
#   f_statistic, mean_square_between, mean_square_within   p each, on G - 1 and K - G degrees of
#                   freedom; the first two are skipped when there is one group
reference_two_stage <- function(input) {
  subjects <- lapply(split(seq_along(input[["y"]]), input[["cluster"]]), function(rows) {
    two_stage_subject(input[["y"]][rows], input[["x"]][rows, , drop = FALSE])
  })
  by_subject <- function(name) do.call(rbind, lapply(subjects, `[[`, name))
  estimates <- by_subject("estimate")
  group <- factor(input[["group"]])
  analyses <- apply(estimates, 2, two_stage_compare_groups, group, simplify = FALSE)
  values <- list(subject_estimate = estimates, subject_std_error = by_subject("std_error"))
  for (key in names(analyses[[1]])) {
    values[[key]] <- unlist(lapply(analyses, `[[`, key))
  }
  skipped <- list()
  if (nlevels(group) == 1) {
    skipped[c("f_statistic", "mean_square_between")] <- "there is only one group"
  }
  list(
    engine = "stats::lm per cluster, then stats::anova", packages = "stats", converged = TRUE,
    values = lapply(values, as.double), skipped = skipped
  )
}

two_stage_subject <- function(y, x) {
  fit <- stats::lm(y ~ 0 + x, singular.ok = FALSE)
  # R warns of a perfect fit, but a subject whose score never changes is ordinary data.
  variance <- if (fit$df.residual > 0) diag(suppressWarnings(stats::vcov(fit))) else NA
  list(estimate = stats::coef(fit), std_error = rep_len(sqrt(variance), ncol(x)))
}

two_stage_compare_groups <- function(coefficient, group) {
  fit <- if (nlevels(group) > 1) {
    stats::lm(coefficient ~ group, contrasts = list(group = "contr.treatment"))
  } else {
    stats::lm(coefficient ~ 1)
  }
  table <- stats::anova(fit)
  values <- list(
    estimate = stats::coef(fit), std_error = sqrt(diag(stats::vcov(fit))),
    mean_square_within = table["Residuals", "Mean Sq"]
  )
  if (nlevels(group) > 1) {
    values$f_statistic <- table["group", "F value"]
    values$mean_square_between <- table["group", "Mean Sq"]
  }
  values
}
