\name{SI_emp}
\alias{SI_emp}
\title{Empirical Sobol Indices}
\description{
  A group's index is the sample variance of its term at the runs, over the sum of those of all the terms.
}
\usage{
SI_emp(res, ErrPred = NULL)
}
\arguments{
  \item{res}{a list of models, as from \code{\link{RKHSMetMod}} or \code{\link{pen_MetMod}}.}
  \item{ErrPred}{their errors, from \code{\link{PredErr}}, or \code{NULL}.}
}
\value{
  The indices of the first model whose error is least, named by group; without \code{ErrPred}, a list of every
  model's. An empty model gives zeros and a warning.
}
\examples{
set.seed(1)
X <- matrix(runif(300), 100)
Y <- sin(6 * X[, 1]) + 4 * X[, 2] * X[, 3] + rnorm(100, sd = 0.1)
res <- RKHSMetMod(Y, X, "matern", 2, gamma = 0, frc = 64)
round(SI_emp(res)[[1]], 3)
}
