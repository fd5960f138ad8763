\name{fitted.rkhs_analysis}
\alias{fitted.rkhs_analysis}
\alias{residuals.rkhs_analysis}
\alias{nobs.rkhs_analysis}
\alias{coef.rkhs_analysis}
\alias{formula.rkhs_analysis}
\alias{terms.rkhs_analysis}
\alias{update.rkhs_analysis}
\title{A Result of analyze as a Model}
\description{
  The generics of \pkg{stats}. Each also takes the result for several outputs.
}
\usage{
\method{fitted}{rkhs_analysis}(object, type = "response", ...)

\method{residuals}{rkhs_analysis}(object, type = "response", ...)

\method{nobs}{rkhs_analysis}(object, ...)

\method{coef}{rkhs_analysis}(object, ...)

\method{formula}{rkhs_analysis}(x, ...)

\method{terms}{rkhs_analysis}(x, ...)

\method{update}{rkhs_analysis}(object, formula., ..., evaluate = TRUE)
}
\arguments{
  \item{object, x}{a result of \code{\link{analyze}}.}
  \item{type}{\code{"response"} uses the model's own predictions, and \code{"cv"} those of cross-validation. A model of
    runs without noise passes through them, so judge it by \code{"cv"}.}
  \item{formula.}{changes to the formula, such as \code{. ~ . - width}.}
  \item{...}{for \code{update}, the arguments of \code{analyze} to change. \code{NULL} removes one.}
  \item{evaluate}{\code{FALSE} returns the new call, and does not run it.}
}
\value{
  \code{fitted} and \code{residuals} have an entry for each run that was used, or for a curve a row. With
  \code{na.exclude}, and for several outputs, the other runs have \code{NA}. \code{nobs} counts the runs that were used.

  \code{coef} gives the trend of the methods \code{"kriging"} and \code{"lasso-kriging"}. In its names, \code{a^2:b} is
  the product of orthonormal polynomials, of degree 2 in \code{a} and 1 in \code{b}.

  \code{formula} and \code{terms} list the inputs. The shares of main effects and interactions are in
  \code{object$terms}. \code{update} repeats the whole call, with all its outputs.
}
