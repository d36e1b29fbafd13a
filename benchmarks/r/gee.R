# What an R user would write, from the data frame to the standard errors.

gee_baseline <- function(data, corstr) {
  fit <- geepack::geeglm(
    y ~ x1 + x2 + x3 + x4 + x5,
    family = stats::binomial, data = data, id = data$id, corstr = corstr
  )
  list(estimate = unname(stats::coef(fit)), std_error = sqrt(diag(fit$geese$vbeta)))
}

# Only the estimates: a sandwich for each resample would slow the loop further.
wcr_baseline <- function(data, resamples) {
  data <- data[order(data$subject, data$time), ]
  data$group <- factor(data$group)
  data$time <- factor(data$time)
  sizes <- rle(paste(data$subject, data$time))$lengths
  before <- cumsum(sizes) - sizes
  estimates <- replicate(resamples, {
    rows <- before + ceiling(stats::runif(length(sizes)) * sizes)
    stats::coef(stats::lm(severity ~ 0 + group:time, data = data[rows, ]))
  })
  list(estimate = unname(rowMeans(estimates)))
}
