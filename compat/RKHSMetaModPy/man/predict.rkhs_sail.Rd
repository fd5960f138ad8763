\name{predict.rkhs_sail}
\alias{predict.rkhs_sail}
\alias{predict.rkhs_cv_sail}
\alias{coef.rkhs_sail}
\alias{coef.rkhs_cv_sail}
\alias{plot.rkhs_sail}
\alias{plot.rkhs_cv_sail}
\title{Using a Result of sail or cv.sail}
\description{
  Predictions, coefficients and plots. See \code{\link{sail}} for an example.
}
\usage{
\method{predict}{rkhs_sail}(object, newx, newe, s = NULL,
        type = c("link", "response", "coefficients", "nonzero", "class"), ...)

\method{predict}{rkhs_cv_sail}(object, newx, newe, s = c("lambda.1se", "lambda.min"), ...)

\method{coef}{rkhs_sail}(object, s = NULL, ...)

\method{coef}{rkhs_cv_sail}(object, s = c("lambda.1se", "lambda.min"), ...)

\method{plot}{rkhs_sail}(x, type = c("both", "main", "interaction", "effect"), ...,
     xvar = NULL, s = NULL)

\method{plot}{rkhs_cv_sail}(x, sign.lambda = 1, ...)
}
\arguments{
  \item{object, x}{a result of \code{\link{sail}} or \code{\link{cv.sail}}.}
  \item{newx, newe}{new rows and their exposures; by default, the training rows. Columns are matched by name, if they
    have names.}
  \item{s}{the penalties; for a result of \code{sail}, by default all. Between two on the path, the coefficients are
    interpolated linearly. Beyond the path its nearest end is used, with a warning unless that is exact.}
  \item{type}{for \code{predict} with two classes, \code{"link"} gives log-odds, \code{"response"} chances and
    \code{"class"} labels. \code{"nonzero"} gives the coefficients that are not zero. For \code{plot}, the paths of the
    main effects, of the interactions or of both; or \code{"effect"}, one column's curve at a few exposures.}
  \item{xvar}{the column whose effect is drawn, by name or number.}
  \item{sign.lambda}{1 to plot against log(lambda), or -1 against its negative.}
  \item{...}{for \code{plot}, graphical parameters. For \code{predict} on a result of \code{cv.sail}, \code{type}.}
}
\value{
  A matrix with a column for each penalty. \code{"nonzero"} gives a list of one-column matrices, unless \code{s} is one
  penalty.
}
