\name{rl_power}
\alias{rl_power}
\alias{rl_sample_size}
\title{Power and sample size of a random-length trial}
\description{
  The power of a Wald test, or the smallest trial that has a given power, in the joint model and
  in a mixed model of the severities alone.
}
\usage{
rl_power(design, test, n = NULL, value = 0, alpha = 0.05, replicates = 0,
    seed = NULL, workers = 1)

rl_sample_size(design, test, power = 0.8, value = 0, alpha = 0.05,
    replicates = 0, seed = NULL, workers = 1)
}
\arguments{
  \item{design}{A generator from \code{\link{rl_sim_random_length}}, with the values to be
    detected.}
  \item{test}{\code{"parallel"}, \code{"coincident"} or \code{"flat"}; a matrix of weights like
    \code{mu}; or equations such as \code{"gamma = 0"}.}
  \item{n}{Sizes of the first group. The others keep the design's proportions.}
  \item{value}{What the contrast equals under the null hypothesis.}
  \item{alpha}{The size of the test.}
  \item{replicates}{If above 0, each row is also checked by simulation.}
  \item{seed}{A whole number. \code{NULL} draws one from R's generator, so that \code{set.seed}
    governs it.}
  \item{workers}{The number of processes.}
  \item{power}{The power to reach.}
}
\value{
  A data frame with a row for each size and analysis.
}
\examples{
if (rl_available()) withAutoprint({
  trial <- rl_sim_random_length(rbind(c(1, 1.3), c(1, 1.6)), 50, -1, 2, 1, 0.5, 0.2)
  rl_power(trial, "parallel", n = c(25, 50))
  rl_sample_size(trial, "parallel", power = 0.9)
})
}
