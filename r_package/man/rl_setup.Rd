\name{rl_setup}
\alias{rl_setup}
\alias{rl_available}
\title{Install or find the Python side}
\description{
  \code{rl_setup} installs the Python side, or finds one that is installed, and starts it.
  \code{rl_available} says whether one can be started.
}
\usage{
rl_setup(source = NULL, python = NULL, venv = NULL, validation = TRUE)

rl_available()
}
\arguments{
  \item{source}{What to install: the folder of the rlbridge repository, a wheel built from it, or
    its git URL. \code{NULL} installs nothing. A bare name is refused, since rlbridge on PyPI is
    an unrelated project.}
  \item{python}{A Python program. With \code{source}, the one from which to make the virtual
    environment; otherwise one that has rlbridge.}
  \item{venv}{A virtual environment. With \code{source} the default is in
    \code{tools::R_user_dir("rlbridge")}, where later sessions find it by themselves.}
  \item{validation}{Whether to install rpy2 too, which only \code{\link{rl_validate}} needs.}
}
\details{
  Without \code{rl_setup}, the first fit uses the Python that is running already; or that of
  \code{RETICULATE_PYTHON}; or reticulate's choice, if it has rlbridge; or the default virtual
  environment. An R session can start only one Python. The two sides must have the same major and
  minor version.
}
\value{
  \code{rl_setup} gives, invisibly, a list of the \code{python} and the \code{version}.
  \code{rl_available} gives \code{TRUE} or \code{FALSE}.
}
\examples{
\dontrun{rl_setup(source = "~/src/rlbridge")}
if (rl_available()) rl_setup()
}
