source("helpers.R", local = TRUE)

leds$length <- 1 + leds$subject %% 3
reticulate::py_run_string("leds['length'] = 1 + leds.subject % 3")
cases <- list(
  "gee('y ~ trt + lbase', epil, cluster='subject', time='period', family='negbin', nb_alpha=0.5,
       corstr='unstructured', exposure='age', cov_type='mancl-derouen')" = quote(
    rl_gee(y ~ trt + lbase, epil, subject, period, MASS::negative.binomial(2), "unstructured",
           exposure = age, cov_type = "mancl-derouen")
  ),
  "cwgee('weight ~ sex', pups, cluster='litter', family='gamma')" = quote(
    rl_cwgee(weight ~ sex, pups, litter, family = Gamma)
  ),
  "wcr('weight ~ sex', pups, cluster='litter', resamples=500, seed=4)" = quote(
    rl_wcr(weight ~ sex, pups, litter, resamples = 500, seed = 4)
  ),
  "gls('ability ~ group * week', stroke, cluster='subject', time='week', corstr='ar1',
       variances='by_visit')" = quote(
    rl_gls(ability ~ group * week, stroke, subject, week, "ar1", "by_visit")
  ),
  "lmm('ability ~ group * week', stroke, cluster='subject', random='week', method='ml')" = quote(
    rl_lmm(ability ~ group * week, stroke, subject, ~ week, "ML")
  ),
  "two_stage('ability ~ week', stroke, cluster='subject', between='group')" = quote(
    rl_two_stage(ability ~ week, stroke, subject, ~ group)
  ),
  "pairwise_poisson('y ~ trt + lbase', epil, cluster='subject', theta='~ 0 + trt')" = quote(
    rl_pairwise_poisson(y ~ trt + lbase, epil, subject, theta = ~ 0 + trt)
  ),
  "pairwise_poisson('y ~ trt', epil, cluster='subject', theta='~ lbase', offset='lage')" = quote(
    rl_pairwise_poisson(y ~ trt, epil, subject, theta = ~ lbase, offset = lage)
  ),
  "multistate('~ x', plants, states=['stage1', 'stage2', 'stage3'], cluster='cluster', time='time',
              dead='dead', method='frailty')" = quote(
    rl_multistate(~ x, plants, stage1:stage3, cluster, time, dead, method = "frailty")
  ),
  "multistate('~ x', plants, states=['stage1', 'stage2', 'stage3'], cluster='cluster', time='time',
              dead='dead', acts_on={'x': 'all'}, breaks={'stage1': [0.5]})" = quote(
    rl_multistate(~ x, plants, c(stage1, stage2, stage3), cluster, time, "dead",
                  acts_on = list(x = "all"), breaks = list(stage1 = 0.5))
  ),
  "random_length('severity ~ group + quarter', leds, subject='subject', time='quarter',
                 counts='negbin', shared_effect=True, exposure='length',
                 count_formula='~ I(quarter > 2)', fixed={'gamma': 1})" = quote(
    rl_random_length(severity ~ group + quarter, leds, subject, quarter, counts = "negbin",
                     shared_effect = TRUE, exposure = length, count_formula = ~ I(quarter > 2),
                     fixed = c(gamma = 1))
  ),
  "random_length('severity ~ group * C(quarter)', leds, subject='subject', time='quarter',
                 counts='mvpoisson')" = quote(
    rl_random_length(severity ~ group * factor(quarter), leds, subject, quarter,
                     counts = "mvpoisson")
  )
)

grDevices::pdf(NULL)
for (code in names(cases)) {
  fit <- quietly(eval(cases[[code]]))
  python_fit(code)
  same <- function(ours, theirs) {
    expect_equal(numbers(ours), from_python(theirs), tolerance = 1e-9, info = paste(theirs, code))
  }
  same(coef(fit), "fit.params")
  same(vcov(fit), "fit.cov_params()")
  same(confint(fit, level = 0.999), "fit.conf_int(0.001)")
  same(generics::tidy(fit)$p.value, "fit.tidy().p_value")
  same(nobs(fit), "fit.nobs")
  if (!is.null(fit$likelihood)) same(c(AIC(fit), BIC(fit)), "[fit.aic, fit.bic]")
  data <- eval(cases[[code]][[3L]])
  rows <- paste0(deparse(cases[[code]][[3L]]), ".iloc[::7]")
  newdata <- data[seq(1L, nrow(data), 7L), ]

  if (inherits(fit, "rl_random_length")) {
    for (type in c("severity", "count", "burden")) {
      same(fitted(fit, type = type), sprintf("fit.predict(kind='%s')", type))
      same(predict(fit, newdata, type), sprintf("fit.predict(%s, kind='%s')", rows, type))
    }
    same(residuals(fit, "count"), "fit.periods().count_residual")
  } else if (inherits(fit, "rl_multistate")) {
    same(fitted(fit), "fit.fittedvalues")
    same(predict(fit, newdata), sprintf("fit.predict(%s)", rows))
    same(residuals(fit), "plants[list(fit.states)] - fit.fittedvalues")
  } else {
    same(fitted(fit), "fit.predict()")
    same(predict(fit, newdata, "response"), sprintf("fit.predict(%s)", rows))
  }
  if (inherits(fit, "rl_regression") && !inherits(fit, "rl_two_stage")) {
    found <- predict(fit, newdata, "response", se.fit = TRUE, interval = "confidence")
    same(cbind(found$fit, found$se.fit)[, c(1, 4, 2, 3)], sprintf("fit.predictions(%s)", rows))
    same(rl_means(fit)$conf.low, "fit.means().conf_low")
    same(anova(fit)[[ncol(anova(fit))]], "fit.term_tests().p_value")
  }
  types <- switch(class(fit)[1L],
    rl_gee = , rl_cwgee = , rl_wcr = c("response", "pearson", "deviance", "working"),
    rl_gls = c("response", "pearson", "normalized"), rl_lmm = c("conditional", "normalized")
  )
  for (type in types) same(residuals(fit, type), sprintf("fit.residuals('%s')", type))
  if (inherits(fit, "rl_pairwise_poisson")) {
    same(residuals(fit, "pearson"), "fit.residuals('pearson')")
  }

  expect_stdout(print(fit), "Estimates")
  expect_stdout(print(summary(fit)), "Std. Error")
  expect_identical(nrow(generics::glance(fit)), 1L)
  expect_inherits(anova(fit), "anova")
  expect_silent(plot(fit))
  expect_silent(plot(fit, "coefficients", main = "Estimates"))
}
grDevices::dev.off()

# The last fit is the published random-length model, whose tables need R to evaluate the formula.
same(rl_means(fit)[-(1:2)], "fit.means().iloc[:, 2:]")
same(rl_means(fit, ~ group)$rate_se, "fit.means('group').rate_se")
same(rl_burden(fit, "quarter"), "fit.burden('quarter')")
same(rl_burden_contrasts(fit, "group", "quarter", "ratio")$p.value,
     "fit.burden_contrasts('group', within='quarter', scale='ratio').p_value")
same(rl_profile_tests(fit)$statistic, "fit.profile_tests().statistic")
same(rl_link_test(fit)$p.value, "fit.link_test().pvalue")
same(rl_lr_test(fit, c(lambda0 = 0))$p.value, "fit.lr_test({'lambda0': 0}).pvalue")
same(rl_wald_test(fit, "groupNC = 0")$statistic, "fit.wald_test('group[T.NC] = 0').statistic")
same(rl_wald_test(fit, function(b) b[["rho"]] / b[["sigma2"]], 1)$statistic,
     "fit.wald_test(lambda b: b['rho'] / b['sigma2'], 1).statistic")
same(rl_sample(fit, 3)$severity, "fit.simulate(3).severity")

fit <- rl_random_length(weight ~ treatment, pups, litter)
python_fit("random_length('weight ~ treatment', pups, subject='litter')")
same(rl_gamma_interval(fit, 0.5)[c("low", "high")] |> unlist(), "fit.gamma_interval(0.5).pieces")
same(rl_diagnostics(fit, 200)$table$p.value, "fit.diagnostics(simulations=200).table.p_value")
same(quietly(rl_bootstrap(fit, 4, ~ treatment, seed = 1))$replicates,
     "fit.bootstrap(4, strata='treatment', seed=1).replicates")
