\name{pen_MetMod}
\alias{pen_MetMod}
\title{Ridge Group Sparse Fits from Group Lasso Starts}
\description{
  For each \code{mu} and \code{gamma}, minimises
  \code{SCR + sqrt(n) * gamma * sum(gama_v * Norm.n) + n * mu * sum(mu_v * Norm.H)}.
}
\usage{
pen_MetMod(Y, Kv, gamma, mu, resg, gama_v, mu_v, maxIter = 1000L,
           verbose = FALSE, calcStwo = FALSE)
}
\arguments{
  \item{Y}{the \eqn{n} responses.}
  \item{Kv}{the result of \code{\link{calc_Kv}}, or a list of the same form.}
  \item{gamma}{the penalties on the terms' empirical norms.}
  \item{mu}{the penalties on the terms' Hilbert norms: those of \code{\link{RKHSgrplasso}} over \code{sqrt(n)}.}
  \item{resg}{a list of fits from \code{\link{RKHSgrplasso}}. \code{resg[[i]]} is the start for \code{mu[i]}.}
  \item{gama_v, mu_v}{a weight for each group, or 0 for equal weights. Weights that bear the groups' names are
    matched by name.}
  \item{maxIter}{the number of sweeps after which a step counts as unconverged, and warns.}
  \item{verbose}{whether to print a line for each sweep.}
  \item{calcStwo}{whether to follow step 1, which sweeps only the start's groups, with a step over all groups.}
}
\value{
  A list of models, \code{gamma} varying fastest. Each is a list of \code{mu}, \code{gamma} and \code{Meta-Model},
  the fit. That has the fields of a fit from \code{\link{RKHSgrplasso}} except \code{MaxIter}, and
  \item{Norm.n}{the Euclidean norm of each term's values.}
  \item{gamma.v, mu.v}{each group's two penalties.}
  \item{iter}{\code{maxIter}, and the sweeps done in \code{Step1} and, with \code{calcStwo}, \code{Step2}.}

  With \code{calcStwo}, \code{RelDiffCrit} and \code{RelDiffPar} are lists of \code{Step1} and \code{Step2}.
}
\examples{
set.seed(1)
X <- matrix(runif(300), 100)
Y <- sin(6 * X[, 1]) + 4 * X[, 2] * X[, 3] + rnorm(100, sd = 0.1)
Kv <- calc_Kv(X, "matern", 2, verbose = FALSE)
mu_g <- mu_max(Y, Kv$kv) / c(10, 100)
starts <- lapply(mu_g, function(mu) RKHSgrplasso(Y, Kv, mu))
res <- pen_MetMod(Y, Kv, c(0.1, 0.01), mu_g / sqrt(100), starts, 0, 0)
sapply(res, function(model) model$`Meta-Model`$SCR)
}
