\name{PredErr}
\alias{PredErr}
\alias{prediction}
\title{Test Errors and Predictions}
\description{
  \code{PredErr} gives each model's mean squared error on test data. \code{prediction} evaluates the model whose
  error is least.
}
\usage{
PredErr(X, XT, YT, mu, gamma, res, kernel, Dmax)
prediction(X, Xnew, kernel, Dmax, res, Err)
}
\arguments{
  \item{X, kernel, Dmax}{those that the models were fitted with.}
  \item{XT, Xnew}{new inputs, on the scale of \code{X}. They may lie outside [0, 1]. Columns that bear the names of \code{X}'s are matched by name.}
  \item{YT}{the responses at \code{XT}.}
  \item{mu, gamma}{the grids of penalties. They give the result its shape and labels.}
  \item{res}{a list of models, \code{gamma} varying fastest. The fit is the third item of each, under any name.}
  \item{Err}{the result of \code{PredErr}. \code{NULL} will do if there is one model.}
}
\value{
  \code{PredErr} returns a matrix with a row for each \code{gamma} and a column for each \code{mu}.
  \code{prediction} returns a number for each row of \code{Xnew}.
}
\examples{
set.seed(1)
X <- matrix(runif(300), 100)
Y <- sin(6 * X[, 1]) + 4 * X[, 2] * X[, 3] + rnorm(100, sd = 0.1)
train <- 1:70
gamma <- c(0.01, 0)
res <- RKHSMetMod(Y[train], X[train, ], "matern", 2, gamma, frc = c(4, 64))
mu <- c(res[[1]]$mu, res[[3]]$mu)
Err <- PredErr(X[train, ], X[-train, ], Y[-train], mu, gamma, res, "matern", 2)
which(Err == min(Err), arr.ind = TRUE)
prediction(X[train, ], rbind(c(0.2, 0.5, 0.9)), "matern", 2, res, Err)
}
