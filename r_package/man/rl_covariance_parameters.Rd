\name{rl_covariance_parameters}
\alias{rl_covariance_parameters}
\alias{rl_icc}
\alias{rl_random_effects}
\alias{rl_correlation_matrix}
\alias{rl_qic}
\alias{rl_influence}
\title{Dependence and influence in a fit}
\description{
  \code{rl_covariance_parameters} gives the variances and correlations of \code{\link{rl_gls}} and
  \code{\link{rl_lmm}}, and \code{rl_icc} the latter's intraclass correlation.
  \code{rl_random_effects} predicts each cluster's effects in a mixed or random-length model.
  \code{rl_correlation_matrix} gives the fitted correlations of a GEE, GLS or pairwise fit.
  \code{rl_qic} gives a GEE's QIC, QICu and CIC, and \code{rl_influence} each cluster's leverage
  and Cook's distance.
}
\usage{
rl_covariance_parameters(fit, level = 0.95)

rl_icc(fit, level = 0.95)

rl_random_effects(fit, level = 0.95)

rl_correlation_matrix(fit, cluster = NULL)

rl_qic(fit, scale = NULL)

rl_influence(fit)
}
\arguments{
  \item{fit}{A fitted model.}
  \item{level}{The confidence level.}
  \item{cluster}{A cluster's label; by default the largest. A GLS fit has one matrix for all.}
  \item{scale}{The scale at which to compute it. Fits are comparable only at one scale; the
    default is the fit's own.}
}
\value{
  A data frame, a named vector (\code{rl_icc}, \code{rl_qic}) or a matrix.
}
\examples{
if (rl_available()) withAutoprint({
  stroke <- rl_data("stroke")
  mixed <- rl_lmm(ability ~ group * week, stroke, subject)
  rl_covariance_parameters(mixed)
  rl_icc(mixed)
  head(rl_random_effects(mixed))
  marginal <- rl_gee(ability ~ week, stroke, subject, week, corstr = "ar1")
  round(rl_correlation_matrix(marginal), 2)
  rl_qic(marginal)
  head(rl_influence(marginal))
})
}
