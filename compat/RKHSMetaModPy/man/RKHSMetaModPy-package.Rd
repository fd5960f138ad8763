\name{RKHSMetaModPy-package}
\alias{RKHSMetaModPy-package}
\alias{RKHSMetaModPy}
\docType{package}
\title{Sobol Indices and Metamodels from a Table of Simulator Runs}
\description{
  \code{\link{analyze}} says which inputs of a simulator matter, from a table of its runs, and \code{\link{design}}
  chooses the runs. Start with those: their indices are the most accurate here.

  \code{\link{hierarchical}} selects a few inputs among many, \code{\link{sail}} finds interactions with an exposure,
  and a \code{\link{campaign}} looks for the best setting.

  A script written for the package \pkg{RKHSMetaMod} runs on this one once its \code{library()} line is changed.
  The numbers are those of that package's release 1.0, computed by the Python package \code{rkhsmetamod}.
}
\details{
  For the functions of \pkg{RKHSMetaMod}, a metamodel is an intercept plus a term \eqn{K_v \theta_v}{K_v teta_v}
  for each group \eqn{v} of inputs. Inputs must lie in [0, 1], and are taken as uniform and independent.

  \code{\link{RKHSMetMod}} fits a grid of models, \code{\link{PredErr}} scores them on test data,
  \code{\link{SI_emp}} gives their Sobol indices, and \code{\link{prediction}} evaluates the best.
  \code{\link{calc_Kv}}, \code{\link{RKHSgrplasso}} and \code{\link{pen_MetMod}} take the same steps one by one.
}
\section{Python}{
  Python starts at the first call. It is the one named by the environment variable \env{RETICULATE_PYTHON} or by
  \code{reticulate::use_python()}, or else the virtual environment \code{r-rkhsmetamod}, which
  \command{Rscript compat/install.R} makes from a clone of the project. Python 3.12 needs \pkg{reticulate} 1.33,
  and Python 3.13 needs 1.40.
}
\section{Conditions}{
  Errors have the class \code{rkhsmetamod_error}, and warnings \code{rkhsmetamod_warning}.
  Every fit that does not converge warns.
}
\references{
  Kamari, H., Huet, S. and Taupin, M.-L. (2019). RKHSMetaMod: an R package to estimate the Hoeffding decomposition
  of an unknown function by solving RKHS ridge group sparse optimization problem.
}
\keyword{package}
