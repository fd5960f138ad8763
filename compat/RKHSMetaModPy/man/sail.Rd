\name{sail}
\alias{sail}
\title{Interactions with an Exposure}
\description{
  Sparse additive interaction learning finds which of many columns have an effect, and which effects change with one
  exposure, such as a treatment or a dose. \code{sail} fits a path of penalties, and \code{\link{cv.sail}} chooses one.
  The arguments are those of the package \pkg{sail} 0.1.0.
}
\usage{
sail(x, y, e, basis = function(i) splines::bs(i, df = 5), strong = TRUE,
     group.penalty = c("gglasso", "grMCP", "grSCAD"),
     family = c("gaussian", "binomial"), center.x = TRUE, center.e = TRUE,
     expand = TRUE, group = NULL, weights = NULL, penalty.factor = NULL,
     lambda.factor = NULL, lambda = NULL, alpha = 0.5, nlambda = 100,
     thresh = 1e-4, fdev = if (is.null(lambda)) 1e-5 else 0, maxit = 10000,
     dfmax = NULL, verbose = 0)
}
\arguments{
  \item{x}{a matrix of numbers, which may have more columns than rows. A column without a name is called
    \code{V1}, \code{V2} and so on, by its position.}
  \item{y}{the response. For \code{"binomial"} it has two values, and the chance of the larger, or of a factor's
    second level, is modelled.}
  \item{e}{the exposure: a number for each row. Nothing is scaled, so give \code{y} and \code{e} a variance of about 1.}
  \item{basis}{a function that expands one column. It must return \code{bs(i, ...)}, \code{ns(i, ...)} or
    \code{poly(i, ...)} as it is, or else treat each value alone, as \code{function(i) i} does.}
  \item{strong}{whether an interaction needs both of its main effects. If not, one is enough.}
  \item{group.penalty, center.x, center.e, weights}{only the defaults are supported. Any other value is an error.}
  \item{family}{\code{"gaussian"} for the squared loss, or \code{"binomial"} for the logistic loss.}
  \item{expand, group}{with \code{expand = FALSE}, \code{x} is a design matrix of your own, and \code{group} numbers
    each column's group from 1. A group's columns enter together.}
  \item{penalty.factor}{a factor on the penalty of \code{e}, of each main effect, and of each interaction, in that
    order. By default all are 1. With 0 a term is not penalised, and with \code{Inf} it is left out.}
  \item{lambda.factor, nlambda}{the last lambda over the first, and how many there are. By default the ratio is 0.01 if
    there are more coefficients than rows, and otherwise 0.0001.}
  \item{lambda}{penalties of your own, in place of that sequence.}
  \item{alpha}{the interactions' share of the penalty, between 0 and 1. A larger one gives fewer interactions.}
  \item{thresh}{how far a fit may violate the conditions for a stationary point, relative to its penalty.}
  \item{fdev}{the path ends when the explained deviance changes by less than this fraction, or passes 99.9\%.
    With 0 the whole path is kept.}
  \item{maxit}{the most sweeps of coordinate descent at one lambda. A fit that needs more warns.}
  \item{dfmax}{the path ends before a model with more terms. This saves most of the time.}
  \item{verbose}{above 0, the progress is printed.}
}
\details{
  The sequence of lambdas is that of the package \pkg{sail}, but the coefficients differ, because that package does not
  reach a stationary point when the exposure is penalised. Here predictions use the training rows' knots and means,
  the interactions' factors are not rescaled, and matrices are not sparse.
}
\value{
  A list of class \code{rkhs_sail}, which has \link[=predict.rkhs_sail]{methods}. These fields have an entry or a
  column for each lambda.
  \item{lambda, converged}{the penalties, and whether each fit met \code{thresh}.}
  \item{a0, bE, beta, alpha}{the intercept, and the coefficients of the exposure, the main effects and the
    interactions. They multiply the centred exposure and bases.}
  \item{gamma}{each interaction's factor on its main effects.}
  \item{active}{the names of the terms in the model. With \code{expand = FALSE}, a group is named by its columns,
    joined with \code{+}.}
  \item{dfbeta, dfalpha, dfenviron}{how many main effects, interactions and exposures are in the model.}
  \item{dev.ratio}{the share of the deviance that is explained.}
}
\references{
  Bhatnagar, S. R., Yang, Y. and Greenwood, C. M. T. (2018). Sparse additive interaction learning.
}
\examples{
set.seed(1)
x <- matrix(runif(300), 100)
e <- rnorm(100)
y <- 2 * e + 2 * sin(6 * x[, 1]) * (1 + e) + rnorm(100)
cv <- cv.sail(x, y, e, nlambda = 10, lambda.factor = 0.01, nfolds = 3)
cv
plot(cv)
predict(cv, x[1:2, ], e[1:2])
plot(cv$sail.fit, "effect", xvar = "V1", s = cv$lambda.1se)
}
