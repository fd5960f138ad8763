\name{RKHSgrplasso}
\alias{RKHSgrplasso}
\alias{mu_max}
\alias{grplasso_q}
\title{The Group Lasso}
\description{
  \code{RKHSgrplasso} minimises \code{SCR / sqrt(n) + mu * sum(Norm.H)}. \code{mu_max} finds the least \code{mu}
  that leaves the model empty. \code{grplasso_q} bisects on \code{mu} until the model has \code{q} groups.
}
\usage{
RKHSgrplasso(Y, Kv, mu, maxIter = 1000L, verbose = FALSE)
mu_max(Y, matZ)
grplasso_q(Y, Kv, q, rat, Num)
}
\arguments{
  \item{Y}{the \eqn{n} responses.}
  \item{Kv}{the result of \code{\link{calc_Kv}}, or a list of the same form.}
  \item{mu}{the penalty, a positive number.}
  \item{maxIter}{the number of sweeps after which the fit counts as unconverged, and warns.}
  \item{verbose}{whether to print a line for each sweep.}
  \item{matZ}{\code{Kv$kv}.}
  \item{q}{the number of groups wanted. It is an error if no penalty that is tried gives it.}
  \item{rat}{from 1 to 1000: the least penalty tried is \code{mu_max / rat}.}
  \item{Num}{at most \code{Num + 1} midpoints are tried, and then the least penalty.}
}
\value{
  \code{mu_max} returns a number. \code{RKHSgrplasso} returns a fit, which is a list of
  \item{intercept}{the constant term.}
  \item{teta}{the coefficients, a row for each group.}
  \item{fit.v}{each term's values at the runs, a column for each group.}
  \item{fitted}{the model's values at the runs.}
  \item{Norm.H}{each term's Hilbert norm.}
  \item{supp, Nsupp}{the numbers and the names of the active groups.}
  \item{SCR, crit}{the residual sum of squares, and the objective.}
  \item{MaxIter}{the sweeps done.}
  \item{convergence}{whether the next two both fell below 1e-4 in time.}
  \item{RelDiffCrit, RelDiffPar}{the last sweep's relative changes in the objective and the coefficients.}

  \code{grplasso_q} returns a list of \code{mus} and \code{qs}, the penalties tried and their numbers of groups,
  and \code{mu} and \code{res}, the last penalty and its fit.
}
\seealso{\code{\link{pen_MetMod}}}
\examples{
set.seed(1)
X <- matrix(runif(300), 100)
Y <- sin(6 * X[, 1]) + 4 * X[, 2] * X[, 3] + rnorm(100, sd = 0.1)
Kv <- calc_Kv(X, "matern", 2, verbose = FALSE)
fit <- RKHSgrplasso(Y, Kv, mu_max(Y, Kv$kv) / 30)
fit$Nsupp
grplasso_q(Y, Kv, q = 2, rat = 100, Num = 10)$res$Nsupp
}
