\name{rl_stage_counts}
\alias{rl_stage_counts}
\title{Make a table of counts by stage}
\description{
  Turns a long table, or records of individuals, into the table that \code{\link{rl_multistate}}
  takes. Columns that are constant within every cluster are kept.
}
\usage{
rl_stage_counts(data, states, cluster, time, dead = NULL, stage = NULL,
    count = NULL, individual = NULL, entered = NULL, times = NULL,
    vanished_are_dead = FALSE)
}
\arguments{
  \item{data}{A data frame or a tibble. The order of its rows does not matter.}
  \item{states}{The labels of the live stages, in order.}
  \item{cluster}{The column of clusters: bare or quoted.}
  \item{time}{The column of times. With \code{entered}, the quoted name of the new column.}
  \item{dead}{The label of the dead.}
  \item{stage}{The column that holds each row's state.}
  \item{count}{In a long table, the column of counts.}
  \item{individual}{In records by individual and time, the column of ids.}
  \item{entered}{With one row an individual: for each later state by name, the column with its
    time of entry.}
  \item{times}{With \code{entered}, when to count.}
  \item{vanished_are_dead}{Whether the dead are all who are missing since the first count.}
}
\value{
  A data frame with a row for each cluster and time.
}
\examples{
if (rl_available()) withAutoprint({
  bugs <- data.frame(jar = 1, pupated = c(2, 5, NA), died = c(NA, NA, 1))
  rl_stage_counts(bugs, c("larva", "pupa"), jar, "day", dead = "dead",
                  entered = c(pupa = "pupated", dead = "died"), times = c(3, 6))
})
}
