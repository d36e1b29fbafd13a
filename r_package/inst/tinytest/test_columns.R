# Every type of column, with NA and awkward names, crosses exactly and reaches a bundle.
source("helpers.R", local = TRUE)

labels <- c("Z\u00fcrich", "\u6771\u4eac", "NA", "it's \"so\"\n")
awkward <- data.frame(
  "pain score" = stroke$ability, "patient's id" = paste0("\u00e9 \"", stroke$subject),
  "the \"site\"" = factor(labels[stroke$subject %% 4 + 1], labels),
  "visit day" = as.Date("2024-01-01") + 7 * stroke$week, "is late" = stroke$week > 4,
  "gr\u00f6\u00dfe" = c("klein", "gro\u00df", "NA")[stroke$group], dose = seq_len(192L) %% 5L,
  check.names = FALSE
)
for (j in seq_along(awkward)) awkward[11L * j, j] <- NA
formula <- as.formula(paste("`pain score` ~ `the \"site\"` + `is late` + `gr\u00f6\u00dfe` +",
                            "`visit day` + dose"))
complete <- awkward[complete.cases(awkward), ]
fit <- rl_gee(formula, tibble::as_tibble(awkward), "patient's id", `visit day`)
expect_equal(coef(fit), coef(lm(formula, complete)), tolerance = 1e-8)
expect_identical(fit$n_dropped, 7L)
expect_identical(unname(is.na(predict(fit, awkward))), !complete.cases(awkward[-(1:2)]))
expect_identical(sort(rl_influence(fit)[["patient's id"]]), sort(unique(complete$`patient's id`)))
expect_identical(rl_means(fit, "the \"site\"")[[1L]], factor(labels, labels))
expect_identical(rl_means(fit, "visit day")[[1L]], sort(unique(complete$`visit day`)))

fit <- rl_gls(formula, awkward, `patient's id`, "visit day", "ar1")
folder <- tempfile("bundle \u00e9 ")
report <- rl_validate(fit, bundle = folder)
expect_true(report$passed)
expect_true(all(names(coef(fit)) %in% report$table$term))
expect_true(rl_verify(folder)$passed)
script <- dir(folder, "^check[.]R$", full.names = TRUE)
expect_identical(system2(file.path(R.home("bin"), "Rscript"), shQuote(script), stdout = FALSE,
                         env = "R_TESTS="), 0L)
expect_error(rl_validate(fit, bundle = folder), "overwrite", class = "rlbridge_input_error")
cat("\n", file = file.path(folder, "data", "data.csv"), append = TRUE)
expect_identical(rl_verify(folder)$changed, "data/data.csv")

# stage_counts() returns the columns that are constant within clusters, which makes it an echo.
cargo <- data.frame(
  whole = c(NA, -2147483647L, 3L), real = c(NA, pi / 3, -Inf), tiny = c(5e-324, 1e308, 0.1 + 0.2),
  flag = c(NA, TRUE, FALSE), text = c(NA, "NA", ""), long = strrep("\u00e9", c(1, 2, 20000)),
  latin = iconv("\u00fc", "UTF-8", "latin1"), rank = ordered(c(NA, "b", "a"), c("b", "z", "a")),
  day = as.Date(c(NA, "1500-02-03", "2024-02-29")), moment = .POSIXct(c(NA, 0, 1.7e9 + 0.5), "UTC"),
  span = as.difftime(c(NA, 1.5, 2), units = "days"), empty = NA
)
for (rows in list(1:3, 2L)) {
  sent <- cbind(jar = rows, t = 1, a = 1L, b = 1L, cargo[rows, ], row.names = NULL)
  back <- rl_stage_counts(sent, c("a", "b"), jar, t)
  for (name in names(cargo)) expect_identical(back[[name]], sent[[name]], info = name)
}

# Missing labels of events, which are integers here.
pups$litter[3L] <- NA
expect_identical(quietly(rl_random_length(weight ~ treatment, pups, litter))$n_dropped, 1L)

# Each way to name a column.
expected <- vcov(rl_gee(ability ~ week, stroke, subject))
name <- "subject"
wrapper <- function(...) rl_gee(ability ~ week, stroke, ...)
expect_identical(vcov(rl_gee("ability ~ week", stroke, name)), expected)
expect_identical(vcov(rl_gee(ability ~ week, stroke, ~ subject)), expected)
expect_identical(vcov(rl_gee(ability ~ week, stroke, stroke$subject)), expected)
expect_identical(vcov(wrapper(cluster = subject, time = NULL)), expected)
expect_identical(vcov((function(id) wrapper(cluster = id))("subject")), expected)
expect_equal(vcov(rl_gee(ability ~ week, stroke, interaction(group, subject))), expected)
