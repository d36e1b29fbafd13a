\name{rl_data}
\alias{rl_data}
\title{Example data}
\description{
  Loads one of the data sets that come with the Python side. Those whose names end in
  \code{_simulated} are simulated.
}
\usage{
rl_data(name = NULL)
}
\arguments{
  \item{name}{The data set. \code{NULL} lists them.}
}
\value{
  A data frame with the attributes \code{citation} and \code{simulated}, or the names.
}
\examples{
if (rl_available()) withAutoprint({
  rl_data()
  attr(rl_data("ratpup"), "citation")
})
}
