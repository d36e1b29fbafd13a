# Lint all of the project's R code, with the settings in .lintr. Run from the repository's root.

folders <- c("benchmarks", "r_package", "r_reference", "rlbridge", "scripts", "tests", "vignettes")
files <- list.files(folders, pattern = "[.]R(md)?$", recursive = TRUE, full.names = TRUE)
options(lintr.linter_file = normalizePath(".lintr"))
found <- Filter(length, lapply(files, lintr::lint))
for (lints in found) print(lints)
cat(sprintf("lintr: %d files, %d lints\n", length(files), sum(lengths(found))))
quit(status = as.integer(length(found) > 0))
