# Times rl_gee() and geeglm() on the same simulated trial. The argument is rlbridge's library.

library(rlbridge, lib.loc = commandArgs(TRUE))
library(geepack)

set.seed(1)
clusters <- 10000L
trial <- data.frame(id = rep(seq_len(clusters), each = 10L), visit = rep(1:10, clusters))
trial$arm <- factor(c("control", "treated"))[trial$id %% 2L + 1L]
trial$age <- rnorm(clusters)[trial$id]
trial$dose <- rnorm(nrow(trial))
risk <- with(trial, -0.5 + 0.5 * (arm == "treated") + 0.05 * visit + 0.3 * age - 0.2 * dose)
trial$y <- rbinom(nrow(trial), 1L, plogis(risk + rnorm(clusters)[trial$id]))
model <- y ~ arm + visit + age + dose

# As in harness.py: the best of 20 runs, or of those begun within 10 seconds.
best_time <- function(task) {
  seconds <- numeric()
  while (length(seconds) < 20L && sum(seconds) < 10) {
    seconds <- c(seconds, system.time(fit <- task())[["elapsed"]])
  }
  list(seconds = min(seconds), value = unname(c(coef(fit), sqrt(diag(vcov(fit))))))
}

cases <- sapply(c("exchangeable", "ar1"), simplify = FALSE, function(corstr) {
  list(
    ours = best_time(function() rl_gee(model, trial, id, visit, binomial, corstr)),
    peer = best_time(function() geeglm(model, binomial, trial, id = id, corstr = corstr))
  )
})
cat(jsonlite::toJSON(cases, digits = NA, auto_unbox = TRUE))
