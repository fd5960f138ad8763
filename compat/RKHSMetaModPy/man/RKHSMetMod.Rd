\name{RKHSMetMod}
\alias{RKHSMetMod}
\alias{RKHSMetMod_qmax}
\title{Metamodels from a Table of Runs}
\description{
  \code{RKHSMetMod} fits a model for each \code{gamma} and each lasso penalty \code{mu_max / frc}.
  \code{RKHSMetMod_qmax} finds a lasso penalty that gives \code{qmax} groups, and fits a model for each \code{gamma}.
}
\usage{
RKHSMetMod(Y, X, kernel, Dmax, gamma, frc, verbose = FALSE)
RKHSMetMod_qmax(Y, X, kernel, Dmax, gamma, qmax, rat, Num, verbose = FALSE)
}
\arguments{
  \item{Y}{the \eqn{n} responses.}
  \item{X, kernel, Dmax}{as for \code{\link{calc_Kv}}.}
  \item{gamma}{the penalties on the terms' empirical norms. 0 gives the group lasso.}
  \item{frc}{the divisors of \code{\link{mu_max}}. Larger ones give larger models.}
  \item{verbose}{whether to print a line for each sweep.}
  \item{qmax, rat, Num}{as \code{q}, \code{rat} and \code{Num} of \code{\link{grplasso_q}}.}
}
\value{
  \code{RKHSMetMod} returns a list of models, \code{gamma} varying fastest. Each is a list of \code{mu},
  \code{gamma} and \code{Meta-Model}. Where \code{gamma} is 0, these are the lasso penalty and a fit as from
  \code{\link{RKHSgrplasso}}. Elsewhere they are that penalty over \code{sqrt(n)} and a fit as from
  \code{\link{pen_MetMod}}.

  \code{RKHSMetMod_qmax} returns a list of \code{mus}, the penalties tried over \code{sqrt(n)}; \code{qs}, their
  numbers of groups; and \code{MetaModel}, a list of models.
}
\seealso{\code{\link{PredErr}}, \code{\link{SI_emp}}}
\examples{
set.seed(1)
X <- matrix(runif(300), 100)
Y <- sin(6 * X[, 1]) + 4 * X[, 2] * X[, 3] + rnorm(100, sd = 0.1)
res <- RKHSMetMod(Y, X, "matern", 2, gamma = c(0.01, 0), frc = c(4, 64))
lapply(res, function(model) model$`Meta-Model`$Nsupp)

small <- RKHSMetMod_qmax(Y, X, "matern", 2, gamma = 0, qmax = 2, rat = 100, Num = 10)
small$MetaModel[[1]]$`Meta-Model`$Nsupp
}
