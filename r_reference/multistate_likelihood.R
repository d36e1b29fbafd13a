# Likelihoods of a progressive Markov process seen only as counts per stage (Jiang and Cook 2019).
# The input is described above reference_multistate().

# Codes 1, 2, ... for the distinct rows of a numeric matrix, compared exactly.
multistate_row_codes <- function(rows) {
  keys <- apply(rows, 1, function(row) paste(sprintf("%a", as.double(row)), collapse = " "))
  match(keys, unique(keys))
}

multistate_offset <- function(input) {
  if (is.null(input[["offset"]])) numeric(nrow(input[["design"]])) else input[["offset"]]
}

# One list of intensity matrices, a matrix per piece, for each of `clusters`.
multistate_generators <- function(input, theta, clusters) {
  n_states <- ncol(input[["counts"]])
  n_pieces <- length(input[["breaks"]]) + 1
  cells <- cbind(input[["from"]], input[["to"]])
  # A finite stand-in for a log rate of -Inf, which times 0 would be NaN.
  rates <- exp(input[["design"]] %*% pmax(theta, -1e200) + multistate_offset(input))
  dim(rates) <- c(nrow(cells), n_pieces, max(input[["cluster"]]))
  lapply(clusters, function(cluster) {
    lapply(seq_len(n_pieces), function(piece) {
      generator <- matrix(0, n_states, n_states)
      generator[cells] <- rates[, piece, cluster]
      diag(generator) <- -rowSums(generator)
      generator
    })
  })
}

# The time that the interval (start, end] spends in each piece.
multistate_durations <- function(breaks, start, end) {
  pmax(pmin(end, c(breaks, Inf)) - pmax(start, c(0, breaks)), 0)
}

# The product over pieces of exp(Q duration). Pade approximation does not mind equal rates.
multistate_transition_matrix <- function(generators, durations) {
  probability <- diag(nrow(generators[[1]]))
  for (piece in which(durations > 0)) {
    exponent <- generators[[piece]] * durations[piece]
    probability <- probability %*% expm::expm(exponent, method = "Ward77")
  }
  probability[probability < 0] <- 0
  probability
}

# The `time` and `counts` that each row is conditioned on: everybody in stage 1 at time 0 or, when
# `successive`, the cluster's previous row where it has one.
multistate_origins <- function(input, successive) {
  counts <- input[["counts"]]
  origins <- list(time = numeric(nrow(counts)), counts = 0 * counts)
  origins$counts[, 1] <- rowSums(counts)
  later <- which(successive & duplicated(input[["cluster"]]))
  origins$time[later] <- input[["time"]][later - 1]
  origins$counts[later, ] <- counts[later - 1, ]
  origins
}

# Each row of counts is a factor of the likelihood, over an interval that starts at time 0, or at
# the cluster's previous time under "exact". Whatever repeats is listed once:
#   clusters   one cluster for each distinct design
#   intervals  the distinct (design, start, end)
#   factors    the distinct (interval, counts before, counts after); factor_of_row points into them
multistate_layout <- function(input) {
  counts <- input[["counts"]]
  cluster <- input[["cluster"]]
  end <- input[["time"]]
  origins <- multistate_origins(input, successive = input[["method"]] == "exact")
  start <- origins$time
  before <- origins$counts
  predictors <- cbind(input[["design"]], multistate_offset(input))
  design <- multistate_row_codes(matrix(t(predictors), max(cluster), byrow = TRUE))
  interval <- multistate_row_codes(cbind(design[cluster], start, end))
  factor_of_row <- multistate_row_codes(cbind(interval, before, counts))
  list(
    clusters = which(!duplicated(design)),
    intervals = lapply(which(!duplicated(interval)), function(row) {
      durations <- multistate_durations(input[["breaks"]], start[row], end[row])
      list(design = design[cluster[row]], durations = durations)
    }),
    factors = lapply(which(!duplicated(factor_of_row)), function(row) {
      list(interval = interval[row], before = before[row, ], after = counts[row, ])
    }),
    factor_of_row = factor_of_row
  )
}

multistate_interval_matrices <- function(layout, generators) {
  lapply(layout$intervals, function(interval) {
    multistate_transition_matrix(generators[[interval$design]], interval$durations)
  })
}

# Section 3.1: each time's counts are multinomial with the first row of P(0, t).
multistate_marginal_factors <- function(layout, generators) {
  matrices <- multistate_interval_matrices(layout, generators)
  vapply(layout$factors, function(factor) {
    stats::dmultinom(factor$after, prob = matrices[[factor$interval]][1, ], log = TRUE)
  }, numeric(1))
}

# Returns function(parameters) -> one log-likelihood per cluster, or NULL when "exact" has too many
# tables. Under "frailty" the last parameter is log(phi).
multistate_likelihood <- function(input) {
  method <- match.arg(input[["method"]], c("marginal", "frailty", "exact"))
  layout <- multistate_layout(input)
  if (method == "exact") {
    tables <- multistate_all_tables(layout, input)
    if (is.null(tables)) {
      return(NULL)
    }
  }
  n_theta <- ncol(input[["design"]])
  function(parameters) {
    generators <- multistate_generators(input, parameters[seq_len(n_theta)], layout$clusters)
    phi <- if (method == "frailty") exp(parameters[n_theta + 1]) else 0
    # A search may try values so large that the matrix exponential overflows.
    if (!isTRUE(max(abs(unlist(generators))) * max(input[["time"]]) < 1e12 && phi < 1e4)) {
      return(rep(-Inf, max(input[["cluster"]])))
    }
    factors <- if (method == "exact") {
      multistate_exact_factors(layout, generators, tables)
    } else if (phi > 0) {
      multistate_frailty_factors(layout, generators, phi)
    } else {
      multistate_marginal_factors(layout, generators)
    }
    as.vector(rowsum(factors[layout$factor_of_row], input[["cluster"]]))
  }
}

# Crude rates, moves over time at risk pooled across clusters, projected onto the design.
multistate_start <- function(input) {
  counts <- input[["counts"]]
  n_live <- ncol(counts) - isTRUE(input[["has_dead"]])
  origins <- multistate_origins(input, successive = TRUE)
  gap <- input[["time"]] - origins$time
  # The constant keeps a stage in which nobody was seen from having no time at risk.
  at_risk <- colSums(gap * (origins$counts + counts) / 2) + mean(gap)
  final <- colSums(counts[!duplicated(input[["cluster"]], fromLast = TRUE), , drop = FALSE])
  from <- input[["from"]]
  dies <- input[["to"]] > n_live
  moved_past <- vapply(from, function(k) sum(final[seq_len(n_live)][-seq_len(k)]), numeric(1))
  rate <- (moved_past + 0.5) / at_risk[from]
  rate[dies] <- (final[ncol(counts)] + 0.5) / sum(at_risk[from[dies]])
  design <- input[["design"]]
  unname(qr.solve(design, rep_len(log(rate), nrow(design)) - multistate_offset(input), tol = 1e-12))
}
