# The frailty composite likelihood (Jiang and Cook 2019, section 4.2): each time's multinomial,
# with every rate multiplied by u, integrated over u ~ gamma(mean 1, variance phi) in v = log(u).

# The density of v, written without u, which underflows in the long left tail of a large phi.
multistate_frailty_density <- function(phi) {
  log_at_zero <- stats::dgamma(1, shape = 1 / phi, rate = 1 / phi, log = TRUE)
  function(v) {
    excess <- expm1(v) - v
    # The difference cancels near zero, where all the mass of a small phi lies: use its series.
    small <- abs(v) < 1e-3
    w <- v[small]
    excess[small] <- w^2 * (1 / 2 + w * (1 / 6 + w * (1 / 24 + w / 120)))
    log_at_zero - excess / phi
  }
}

# Q = V diag(values) V^-1, or NULL when equal rates leave V singular.
multistate_spectrum <- function(generator) {
  spectrum <- eigen(generator, symmetric = FALSE)
  if (rcond(spectrum$vectors) < 1e-8) {
    return(NULL)
  }
  list(values = spectrum$values, vectors = spectrum$vectors, inverse = solve(spectrum$vectors))
}

# The first row of P(0, t) given u, one row per u: for all u at once, from the eigenvalues.
multistate_occupancy_by_eigen <- function(spectra, durations, u) {
  occupancy <- matrix(0, length(u), length(spectra[[1]]$values))
  occupancy[, 1] <- 1
  for (piece in which(durations > 0)) {
    spectrum <- spectra[[piece]]
    decay <- exp(tcrossprod(u * durations[piece], spectrum$values))
    occupancy <- ((occupancy %*% spectrum$vectors) * decay) %*% spectrum$inverse
  }
  occupancy[occupancy < 0] <- 0
  occupancy
}

# The same by one matrix exponential per u: slower, and accurate whatever the rates.
multistate_occupancy_by_expm <- function(generators, durations, u) {
  first_row <- function(u) multistate_transition_matrix(generators, u * durations)[1, ]
  t(vapply(u, first_row, numeric(nrow(generators[[1]]))))
}

# Narrows a grid onto the region where exp(log_f) is within exp(-36) of its peak, which for a large
# cluster is far narrower than the gamma density and may lie far out in its tail.
multistate_locate_peak <- function(log_f, phi) {
  grid <- sqrt(phi) * sinh(seq.int(-9, 9, length.out = 37))
  grid <- c(grid[grid < 16], if (grid[37] >= 16) 16)
  for (zoom in seq_len(20)) {
    height <- log_f(grid)
    top <- which.max(height)
    inside <- range(top, which(height > height[top] - 36))
    limits <- grid[c(max(inside[1] - 1, 1), min(inside[2] + 1, length(grid)))]
    if (zoom > 1 && inside[2] - inside[1] > 12) break
    grid <- seq.int(limits[1], limits[2], length.out = 37)
  }
  list(position = grid[top], height = height[top], limits = limits)
}

# log of the integral of multinomial(counts; occupancy(u)) over the frailty, with the peak's place.
multistate_frailty_integral <- function(counts, occupancy, log_density, phi) {
  seen <- counts > 0
  log_f <- function(v) {
    drop(log(occupancy(exp(v))[, seen, drop = FALSE]) %*% counts[seen]) + log_density(v)
  }
  peak <- multistate_locate_peak(log_f, phi)
  if (!is.finite(peak$height)) {
    return(list(value = -Inf, peak = 1))
  }
  half <- function(lower, upper) {
    area <- stats::integrate(
      function(v) exp(log_f(v) - peak$height), lower, upper,
      rel.tol = 1e-8, abs.tol = 0, stop.on.error = FALSE
    )
    if (area$abs.error <= 1e-7 * area$value) area$value else NaN
  }
  area <- half(peak$limits[1], peak$position) + half(peak$position, peak$limits[2])
  log_coefficient <- lfactorial(sum(counts)) - sum(lfactorial(counts))
  list(value = log_coefficient + peak$height + log(area), peak = exp(peak$position))
}

# Close rates and small probabilities make the eigenvalue form cancel. Its integral is kept only if
# it agrees with the matrix exponential at the peak; otherwise the integral is taken again.
multistate_frailty_factors <- function(layout, generators, phi) {
  log_density <- multistate_frailty_density(phi)
  spectra <- lapply(generators, lapply, multistate_spectrum)
  vapply(layout$factors, function(factor) {
    design <- layout$intervals[[factor$interval]]$design
    durations <- layout$intervals[[factor$interval]]$durations
    by_eigen <- function(u) multistate_occupancy_by_eigen(spectra[[design]], durations, u)
    by_expm <- function(u) multistate_occupancy_by_expm(generators[[design]], durations, u)
    if (all(lengths(spectra[[design]]) > 0)) {
      integral <- multistate_frailty_integral(factor$after, by_eigen, log_density, phi)
      error <- abs(by_eigen(integral$peak) / by_expm(integral$peak) - 1)[factor$after > 0]
      if (is.finite(integral$value) && isTRUE(all(error < 1e-11))) {
        return(integral$value)
      }
    }
    multistate_frailty_integral(factor$after, by_expm, log_density, phi)$value
  }, numeric(1))
}
