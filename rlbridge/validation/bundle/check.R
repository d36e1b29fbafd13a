# Repeats this folder's cross-check in R alone:  Rscript check.R
# Exit status: 0 in agreement, 1 not in agreement or a file was changed, 3 an R package is missing.

agrees <- "agrees"
not_checked <- "not checked"
failures <- c("differs", "formulas differ")

read_cells <- function(file) {
  table <- utils::read.csv(
    file,
    colClasses = "character", na.strings = "", encoding = "UTF-8", blank.lines.skip = FALSE
  )
  table[] <- lapply(table, function(cells) sub("^'", "", cells))
  table
}

read_inputs <- function(folder) {
  about <- read_cells(file.path(folder, "inputs.csv"))
  read_one <- function(type, dim, file) {
    dim <- as.integer(strsplit(dim, " ")[[1]])
    file <- file.path(folder, file)
    value <- if (type == "character") {
      read_cells(file)$value
    } else {
      readBin(file, type, prod(dim), size = if (type == "double") 8 else 4, endian = "little")
    }
    if (length(dim) > 1) array(value, dim) else value
  }
  stats::setNames(Map(read_one, about$type, about$dim, about$file), about$name)
}

# R's values for one check, or the verdict and reason if there are none to compare.
r_values <- function(rows, answer) {
  key <- rows$quantity[1]
  values <- as.double(answer$values[[key]])
  position <- as.integer(rows$position)
  reasons <- c(
    stats::na.omit(rows$skip), answer$skipped[[key]],
    if (!key %in% names(answer$values)) "the reference did not return it"
  )
  if (length(reasons) > 0) {
    return(list(values = NA_real_, verdict = not_checked, note = reasons[1]))
  }
  if (max(position) > length(values) || (rows$whole[1] == "TRUE" && nrow(rows) != length(values))) {
    note <- sprintf("the reference returned %d values", length(values))
    return(list(values = NA_real_, verdict = "differs", note = note))
  }
  list(values = values[position])
}

compare_check <- function(rows, answer) {
  found <- r_values(rows, answer)
  python <- as.numeric(rows$python)
  r <- rep_len(found$values, nrow(rows))
  difference <- ifelse(python == r, 0, python - r)
  # R may misread the last bit of a decimal.
  relative <- as.numeric(rows$relative) + .Machine$double.eps
  tolerance <- as.numeric(rows$absolute) + relative * ifelse(is.infinite(r), 0, abs(r))
  undefined <- is.na(python) + is.na(r)
  verdict <- ifelse(undefined == 0 & abs(difference) <= tolerance, agrees, "differs")
  verdict[undefined == 2] <- not_checked
  note <- c("", "undefined on one side only", "undefined on both sides")[undefined + 1]
  table <- data.frame(
    rows[c("quantity", "term", "rule")], python, r, difference, tolerance, verdict, note,
    stringsAsFactors = FALSE
  )
  if (!is.null(found$verdict)) table[c("verdict", "note")] <- found[c("verdict", "note")]
  table
}

# R's log-likelihood at Python's estimates, less that at its own; 0 within rounding.
likelihood_gain <- function(table, answer) {
  same_point <- table$verdict[table$quantity == "loglik_at"]
  if (length(same_point) == 0 || any(same_point != agrees) || is.null(answer$values[["loglik"]])) {
    return(0)
  }
  there <- sum(answer$values[["loglik_at"]])
  gain <- there - sum(answer$values[["loglik"]])
  if (isTRUE(abs(gain) > 1e-13 * max(1, abs(there)))) gain else 0
}

explain_differences <- function(table, answer) {
  key <- table$quantity
  differs <- table$verdict == "differs"
  at_own_optimum <- differs & !endsWith(key, "_at") & table$rule != "exact"
  gain <- likelihood_gain(table, answer)
  mark <- function(rows, verdict, note) {
    table$verdict[rows] <- verdict
    table$note[rows] <- note
    table
  }
  if (any(differs & key == "loglik_at")) {
    note <- "R's likelihood at Python's estimates is not Python's"
    mark(differs & key == "loglik_at", "formulas differ", note)
  } else if (gain > 0) {
    unsupported <- key == "std_error" & !any(key == "std_error_at")
    note <- sprintf("by R's own likelihood, Python's estimates are better by %.2g", gain)
    mark(at_own_optimum & !unsupported, "R stopped lower", note)
  } else if (gain < 0) {
    mark(differs & key == "loglik", "differs", "R found a higher likelihood")
  } else {
    mark(at_own_optimum & isFALSE(answer$converged), not_checked, "the reference did not converge")
  }
}

show_table <- function(table) {
  long <- stats::ave(seq_len(nrow(table)), table$quantity, FUN = length) > 20
  shown <- table[!long | table$verdict %in% failures, setdiff(names(table), c("rule", "note"))]
  shown[c("python", "r")] <- lapply(shown[c("python", "r")], sprintf, fmt = "%.8g")
  small <- c("difference", "tolerance")
  shown[small] <- lapply(shown[small], sprintf, fmt = "%.1e")
  print(utils::head(shown, 200), row.names = FALSE, right = FALSE, width = 200)
  noted <- table[table$note != "", ]
  cat(unique(sprintf("Note: %s (%s): %s\n", noted$quantity, noted$verdict, noted$note)), sep = "")
}

run_plan <- function(plan, references) {
  expected <- read_cells(file.path(plan$folder, "python.csv"))
  if (is.na(plan$skip)) {
    answer <- references[[paste0("reference_", plan$reference)]](read_inputs(plan$folder))
  } else {
    answer <- list(engine = paste(plan$reference, "(not run)"))
    expected$skip <- plan$skip
  }
  checks <- split(expected, as.integer(expected$check))
  table <- explain_differences(do.call(rbind, lapply(checks, compare_check, answer)), answer)
  cat("\nAgainst ", answer$engine, "\n", sep = "")
  for (name in unique(answer$packages)) cat(name, format(utils::packageVersion(name)), "\n")
  show_table(table)
  left_out <- table$verdict == not_checked & !(is.na(table$python) & is.na(table$r))
  unchecked <- intersect(strsplit(plan$essential, " ")[[1]], table$quantity[left_out])
  list(verdicts = table$verdict, obstacles = sprintf("R could not check %s", unchecked))
}

check_bundle <- function() {
  listed <- read_cells("checksums.csv")
  sums <- unname(tools::md5sum(listed$file))
  changed <- listed$file[is.na(sums) | sums != listed$md5]
  if (length(changed) > 0) stop("changed or missing: ", paste(changed, collapse = ", "))

  references <- new.env(parent = parent.env(globalenv()))
  for (file in listed$file[startsWith(listed$file, "r/reference/")]) {
    eval(parse(file, keep.source = FALSE, encoding = "UTF-8"), references)
  }
  cat(R.version.string, "\n")
  plans <- read_cells("r/plans.csv")
  results <- lapply(split(plans, seq_len(nrow(plans))), run_plan, references)
  verdicts <- unlist(lapply(results, `[[`, "verdicts"))
  obstacles <- c(
    if (any(plans$python_converged != "TRUE")) "the fit did not converge",
    if (any(verdicts %in% failures)) "values disagree",
    if (!any(verdicts %in% c(agrees, failures))) "R checked nothing",
    unlist(lapply(results, `[[`, "obstacles"))
  )
  passed <- length(obstacles) == 0
  outcome <- if (passed) "PASSED" else sprintf("NOT PASSED (%s)", paste(obstacles, collapse = "; "))
  counts <- table(verdicts)
  cat("\n", outcome, ". ", paste0(names(counts), ": ", counts, collapse = ", "), "\n", sep = "")
  if (passed) 0 else 1
}

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
if (length(script) != 1 || !endsWith(script, "check.R")) stop("run this as: Rscript check.R")
setwd(dirname(gsub("~+~", " ", script, fixed = TRUE)))
quit(status = tryCatch(
  check_bundle(),
  packageNotFoundError = function(condition) {
    message(sprintf("A package is missing. In R, run: install.packages(\"%s\")", condition$package))
    3
  },
  error = function(condition) {
    message("NOT PASSED: ", conditionMessage(condition))
    1
  }
))
