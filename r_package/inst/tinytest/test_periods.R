# The random-length model's right sides act on periods, whichever way the empty ones are stated.
source("helpers.R", local = TRUE)

leds$age <- 12 + leds$subject %% 7
formula <- severity ~ group + scale(age) + poly(quarter, 2)
marked <- rl_random_length(formula, leds, subject, quarter)
visits <- unique(leds[c("subject", "quarter", "group", "age")])
events <- leds[!is.na(leds$severity), ]
expect_true(nrow(events) < nrow(leds))
expect_identical(nobs(marked), nrow(events))
expect_identical(nrow(rl_periods(marked)), nrow(visits))
expect_identical(marked$n_dropped, 0L)
expect_equal(model.matrix(marked), model.matrix(formula[-2L], visits), check.attributes = FALSE)
expect_identical(coef(update(marked, na.action = na.fail)), coef(marked))

set.seed(1)
bare <- events[sample(nrow(events)), c("subject", "quarter", "severity")]
listed <- rl_random_length(formula, bare, "subject", "quarter",
                           visits = visits[rev(seq_len(nrow(visits))), ])
expect_equal(coef(listed), coef(marked), tolerance = 1e-8)
expect_equal(rl_means(listed, "group"), rl_means(marked, "group"), tolerance = 1e-8)
expect_equal(coef(update(marked, data = events, absent = "zero")), coef(marked), tolerance = 1e-8)
expect_identical(nrow(rl_periods(update(marked, data = events, absent = "missing"))),
                 nrow(unique(events[c("subject", "quarter")])))
expect_error(update(marked, data = events), "three ways", class = "rlbridge_input_error")
expect_error(update(listed, absent = "zero"), "already lists", class = "rlbridge_input_error")

reticulate::py_run_string("leds['age'] = 12 + leds.subject % 7")
python_fit("random_length('severity ~ group + scale(age) + poly(quarter, 2)', leds,
                          subject='subject', time='quarter')")
expect_equal(numbers(coef(marked)), from_python("fit.params"), tolerance = 1e-8)

# subset and na.action drop whole periods, and never turn one into a period with no events.
plain <- update(marked, . ~ group + age)
young <- update(plain, data = leds[leds$age < 17, ])
chosen <- update(plain, data = events, visits = visits, subset = age < 17)
expect_equal(coef(chosen), coef(young), tolerance = 1e-8)
expect_equal(rl_means(chosen), rl_means(young), tolerance = 1e-8)
expect_identical(chosen$n_dropped, 0L)
unknown <- update(plain, data = transform(leds, age = ifelse(age < 17, age, NA)))
expect_equal(coef(unknown), coef(young), tolerance = 1e-8)
expect_identical(unknown$n_dropped, sum(leds$age >= 17))

refused <- function(code, pattern) expect_error(code, pattern, class = "rlbridge_input_error")
refused(update(plain, subset = severity > 1), "'severity' varies within subject 1")
refused(update(plain, subset = 1:500), "whole periods")
refused(update(plain, . ~ leds$age), "on periods")
refused(suppressWarnings(update(plain, sqrt(severity - 2) ~ .)), "not defined in row 1")
refused(update(plain, . ~ . + offset(age)), "offset has no place")

# A covariate or an exposure beside the data follows its rows, and a factor keeps its contrasts.
outside <- leds$age
expect_equal(unname(coef(update(plain, . ~ group + outside))), unname(coef(plain)))
expect_equal(coef(update(plain, exposure = outside / 12)), coef(update(plain, exposure = age / 12)))
leds$group <- factor(leds$group)
contrasts(leds$group) <- contr.sum(2)
expect_equal(coef(update(plain, data = leds))[["group1"]], -coef(plain)[["groupNC"]] / 2,
             tolerance = 1e-7)
