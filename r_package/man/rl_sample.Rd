\name{rl_sample}
\alias{rl_sample}
\alias{rl_sim_random_length}
\alias{rl_sim_repeated_counts}
\alias{rl_sim_clayton_stages}
\alias{rl_sim_frailty_stages}
\title{Generators of simulated data}
\description{
  Each \code{rl_sim_} function describes a design, and \code{rl_sample} draws a data set from it,
  or from a random-length fit. \code{coef} gives a generator's true values, where it has them, and
  \code{formula} its model.
}
\usage{
rl_sample(x, seed = NULL)

rl_sim_random_length(mu, n, delta, gamma, sigma2, rho, rho_star = 0,
    lambda0 = NULL, dispersion = NULL, kappa = NULL, phi = NULL,
    structure = "exchangeable", marginal_rates = FALSE)

rl_sim_repeated_counts(n_subjects, n_visits, beta = NULL,
    intercept_variance = 0, theta = 0, decay = 1, mean = "component")

rl_sim_clayton_stages(n_clusters = 100, size = 30, rates = NULL, times = NULL,
    death = 0, beta = NULL, tau = 0.2, orientation = "distribution")

rl_sim_frailty_stages(n_clusters = 100, size = 30, rates = NULL, times = NULL,
    death = 0, beta = NULL, phi = 0.4)
}
\arguments{
  \item{x}{A generator, or a fit of \code{\link{rl_random_length}}.}
  \item{seed}{A whole number. \code{NULL} draws one from R's generator, so that \code{set.seed}
    governs it.}
  \item{mu}{The mean severities: a matrix of groups by periods.}
  \item{n}{The subjects in each group.}
  \item{delta, gamma, sigma2, rho, rho_star, lambda0, dispersion, kappa}{The parameters of
    \code{\link{rl_random_length}}.}
  \item{phi}{For events, the autoregressive correlation between periods. For stages, the variance
    of the gamma frailty.}
  \item{structure}{\code{"exchangeable"}, or one that no fit assumes: \code{"ar_between"} or
    \code{"ar_within"}.}
  \item{marginal_rates}{Whether the rates include \code{lambda0} already.}
  \item{n_subjects, n_visits}{The subjects, who alternate between two arms, and their visits.}
  \item{beta}{For counts, the four coefficients of \code{count ~ trt * time}; by default those of
    Kalema and Molenberghs (2014). For stages, the log rate ratio of a covariate \code{x}.}
  \item{intercept_variance}{The variance of a normal random intercept.}
  \item{theta, decay}{The rate of a count that a subject's visits share, and the chance that each
    of its events lasts to the next visit.}
  \item{mean}{As in \code{\link{rl_pairwise_poisson}}.}
  \item{n_clusters, size}{The number of clusters, and of individuals in each.}
  \item{rates, times}{The rate from each stage to the next, and when the stages are counted; by
    default those of Jiang and Cook (2019).}
  \item{death}{One rate of death, or one for each stage.}
  \item{tau, orientation}{Kendall's tau of the Clayton copula, and whether it joins the
    \code{"distribution"} or the \code{"survivor"} functions.}
}
\value{
  A generator, which is a plain list; from \code{rl_sample}, a data frame.
}
\examples{
if (rl_available()) withAutoprint({
  trial <- rl_sim_random_length(rbind(c(1, 1.3), c(1, 1.6)), n = 50, delta = -1, gamma = 2,
                                sigma2 = 1, rho = 0.5, rho_star = 0.2)
  trial
  head(rl_sample(trial, seed = 1))
  head(rl_sample(rl_sim_repeated_counts(100, 4, intercept_variance = 0.25)))
  head(rl_sample(rl_sim_clayton_stages(tau = 0.2)))
  head(rl_sample(rl_sim_frailty_stages(phi = 0.4)))
})
}
