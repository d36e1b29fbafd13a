\name{rl_wald_test}
\alias{rl_wald_test}
\alias{rl_compare}
\title{Test and compare fits}
\description{
  \code{rl_wald_test} tests a linear or smooth hypothesis. \code{rl_compare} sets fits of any
  models side by side, and ranks by AIC, QIC or CLIC those that one criterion can. It refuses a
  ranking that would mean nothing.
}
\usage{
rl_wald_test(fit, hypothesis, value = 0)

rl_compare(..., rank = TRUE)
}
\arguments{
  \item{fit}{A fitted model.}
  \item{hypothesis}{Equations such as \code{"a = b, c = 0"}; named values; a matrix with a column
    for each parameter; or a function of the named estimates.}
  \item{value}{What the matrix or function gives under the null hypothesis.}
  \item{...}{Fits, or one list of them.}
  \item{rank}{Whether to rank.}
}
\value{
  An \code{htest}; or a list with \code{estimates} and \code{criteria}, which prints as a report.
}
\examples{
if (rl_available()) withAutoprint({
  serial <- rl_gls(ability ~ group * week, rl_data("stroke"), subject, week, "ar1")
  rl_wald_test(serial, "groupB:week = groupC:week")
  rl_compare(serial, exchangeable = update(serial, corstr = "exchangeable"))
})
}
