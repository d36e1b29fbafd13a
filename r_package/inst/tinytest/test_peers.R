# Against R's own packages, in the same process.
source("helpers.R", local = TRUE)

tight <- geepack::geese.control(epsilon = 1e-12, maxit = 200)
epil$many <- epil$y > 4
epil$stage <- ordered(epil$period)
epil$band <- cut(epil$age, c(0, 25, 32, 99))
contrasts(epil$band) <- contr.sum(3)
set.seed(1)
shuffled <- epil[sample(nrow(epil)), ]
models <- list(
  list(y ~ trt * poly(lbase, 2) + stage + offset(lage), poisson(), "exchangeable"),
  list(many ~ band + splines::ns(lbase, 2) + trt, binomial("probit"), "ar1"),
  list(log(y + 1) ~ 0 + trt + trt:I(period^2), gaussian(), "unstructured")
)
for (model in models) {
  formula <- model[[1L]]
  ours <- rl_gee(formula, shuffled, subject, period, model[[2L]], model[[3L]])
  peer <- geepack::geeglm(formula, model[[2L]], epil, id = subject, corstr = model[[3L]],
                          control = tight)
  expect_equal(coef(ours), coef(peer), tolerance = 1e-8)
  expect_equal(vcov(ours), vcov(peer), tolerance = 1e-8)
  expect_equal(unname(ours$alpha), unname(peer$geese$alpha), tolerance = 1e-8)
  expect_equal(ours$scale, unname(peer$geese$gamma), tolerance = 1e-8)
  expect_equal(unname(fitted(ours)[row.names(epil)]), c(fitted(peer)), tolerance = 1e-8)
  expect_equal(predict(ours, epil[5:9, ]), suppressWarnings(predict(peer, epil[5:9, ])),
               tolerance = 1e-8)
}
peer <- update(peer, . ~ . + lbase + lage)
added <- c("lbase", "lage")
expect_equal(anova(ours, update(ours, . ~ . + lbase + lage))$Chisq[2L],
             mahalanobis(coef(peer)[added], 0, vcov(peer)[added, added]), tolerance = 1e-7)

# Independence is glm(), so subset, na.action, weights and a matrix response can be compared.
holes <- transform(epil, lbase = replace(lbase, c(3, 50), NA), w = rep(0:3, 59))
exact <- glm.control(1e-14)
ours <- rl_gee(cbind(y, base) ~ cut(age, 4) + scale(lbase), holes, subject, family = "binomial",
               weights = w, subset = age > 24, na.action = na.exclude)
peer <- glm(cbind(y, base) ~ cut(age, 4) + scale(lbase), binomial, holes, weights = w,
            subset = age > 24, na.action = na.exclude, control = exact)
expect_equal(coef(ours), coef(peer), tolerance = 1e-8)
expect_equal(fitted(ours), fitted(peer), tolerance = 1e-8)
expect_identical(na.action(ours), na.action(peer))
expect_identical(nobs(ours), nobs(peer))
expect_equal(model.matrix(ours), model.matrix(peer), check.attributes = FALSE)
for (type in c("pearson", "deviance", "working", "response")) {
  expect_equal(residuals(ours, type), residuals(peer, type), tolerance = 1e-8)
}
expect_identical(ours$n_dropped, sum(holes$age > 24 & (holes$w == 0 | is.na(holes$lbase))))
expect_error(update(ours, na.action = na.fail), "missing values", class = "rlbridge_input_error")
expect_error(update(ours, na.action = na.pass), "left missing", class = "rlbridge_input_error")
for (rows in list(-(1:9), c(200:1, 1:30))) {
  expect_equal(fitted(rl_gee(y ~ trt + poly(age, 2), epil, subject, subset = rows)),
               fitted(lm(y ~ trt + poly(age, 2), epil, subset = rows)), tolerance = 1e-9)
}
ours <- rl_gee(trt ~ age, epil, subject, family = quasibinomial)
peer <- glm(trt ~ age, binomial, epil, control = exact)
expect_equal(residuals(ours), residuals(peer, "response"))

ours <- rl_gls(ability ~ group * week, stroke, subject, week, "ar1")
peer <- nlme::gls(ability ~ group * week, stroke, nlme::corAR1(form = ~ week | subject))
expect_equal(vcov(ours), vcov(peer), tolerance = 1e-5)
expect_equal(c(AIC(ours), BIC(ours)), c(AIC(peer), BIC(peer)), tolerance = 1e-9)
expect_equal(anova(update(ours, corstr = "independence"), ours)$Chisq[2L],
             anova(update(peer, correlation = NULL), peer)$L.Ratio[2L], tolerance = 1e-8)

uneven <- transform(stroke[-c(3, 20:23, 100), ], subject = paste0("p", subject))
ours <- rl_lmm(ability ~ group * week, uneven, subject)
peer <- lme4::lmer(ability ~ group * week + (1 | subject), uneven)
newdata <- data.frame(group = "B", week = 2:3, subject = c("p10", "unseen"))
expect_equal(predict(ours, newdata, conditional = TRUE),
             predict(peer, newdata, allow.new.levels = TRUE), tolerance = 1e-6)
expect_equal(fitted(ours, conditional = TRUE), fitted(peer), tolerance = 1e-6)

means <- function(fit, ...) as.data.frame(summary(suppressMessages(emmeans::emmeans(fit, ...))))
if (nzchar(system.file(package = "lmerTest"))) {
  expect_equal(numbers(means(ours, "group")[-1L]),
               numbers(means(peer, "group", lmer.df = "satterthwaite")[-1L]), tolerance = 1e-5)
}
degree <- 2
formula <- y ~ trt + band + poly(lbase, degree) + offset(lage)
ours <- means(rl_gee(formula, epil, subject, family = poisson), "trt", type = "response")
peer <- geepack::geeglm(formula, poisson, epil, id = subject, control = tight)
peer <- means(peer, "trt", type = "response", params = "degree", vcov.method = "robust")
expect_equal(ours[c("trt", "rate", "SE")], peer[c("trt", "rate", "SE")], check.attributes = FALSE)
expect_equal(means(rl_gls(log(weight) ~ sex, pups, litter), "sex", type = "response")$response,
             means(lm(log(weight) ~ sex, pups), "sex", type = "response")$response)
expect_equal(means(rl_two_stage(ability ~ week, stroke, subject, ~ group), "group")$emmean,
             as.vector(tapply(stroke$ability, stroke$group, mean)))
fit <- rl_random_length(severity ~ group * factor(quarter), leds, subject, quarter)
expect_equal(means(fit, "group")$SE, rl_means(fit, "group")$severity_se)

# Means need new rows, for which a term that depends on the other rows has no value.
for (term in c("I(age - mean(age))", "I(age / max(age))", "rank(age)",
               "relevel(factor(period), 2) + I(age - mean(age))")) {
  fit <- rl_gee(reformulate(c("trt", term), "y"), epil, subject)
  expect_error(rl_means(fit, "trt"), "depends on the other rows", class = "rlbridge_input_error")
}
for (term in c("scale(age)", "poly(age, 2)", "splines::ns(age, 2)", "relevel(factor(period), 2)")) {
  formula <- reformulate(c("trt", term), "y")
  expect_equal(rl_means(rl_gee(formula, epil, subject), "trt")$estimate,
               means(lm(formula, epil), "trt")$emmean)
}
fit <- rl_random_length(severity ~ group + I(quarter - mean(quarter)), leds, subject, quarter)
expect_error(rl_means(fit), "depends on the other rows")
