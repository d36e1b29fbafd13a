\name{rl_means}
\alias{rl_means}
\title{Marginal means}
\description{
  Means for each observed combination of \code{by}, with no offset and for one unit of exposure.
  Other factors are averaged equally, and other numbers held at their means. A random-length fit
  gives the mean severity and the event rate.
}
\usage{
rl_means(fit, by = NULL, type = "response", level = 0.95)
}
\arguments{
  \item{fit}{A fit of any model but \code{\link{rl_two_stage}} and \code{\link{rl_multistate}}.}
  \item{by}{Variables of the formula, as names or a one-sided formula. By default every factor,
    and every number with few values.}
  \item{type}{\code{"response"} or \code{"link"}.}
  \item{level}{The confidence level.}
}
\value{
  A data frame.
}
\examples{
if (rl_available()) withAutoprint({
  rl_means(rl_random_length(weight ~ treatment, rl_data("ratpup"), litter))
})
}
