\name{cv.sail}
\alias{cv.sail}
\title{Choosing the Penalty of sail by Cross-Validation}
\description{
  Fits \code{\link{sail}} to all the rows, and then again without each fold, at the same penalties.
  That page has an example.
}
\usage{
cv.sail(x, y, e, ..., weights = NULL, lambda = NULL,
        type.measure = c("mse", "deviance", "class", "auc", "mae"), nfolds = 10,
        foldid = NULL, grouped = TRUE, keep = FALSE, parallel = FALSE)
}
\arguments{
  \item{x, y, e, weights, lambda, ...}{as for \code{\link{sail}}.}
  \item{type.measure}{the error to compare. The default is the deviance, which for \code{"gaussian"} is the mean
    squared error. \code{"class"} and \code{"auc"} need two classes. There \code{"mse"} and \code{"mae"} compare
    the predicted chance with 0 or 1.}
  \item{nfolds}{at least 3. R's generator draws the folds, so \code{\link{set.seed}} repeats them.}
  \item{foldid}{each row's fold, in place of \code{nfolds}.}
  \item{grouped}{whether the standard error comes from the spread of the folds, or else from that of the rows.}
  \item{keep}{whether to return \code{fit.preval} and \code{foldid}.}
  \item{parallel}{\code{TRUE} is not supported, and is an error.}
}
\value{
  A list of class \code{rkhs_cv_sail}, which has \link[=predict.rkhs_sail]{methods}.
  \item{lambda.min, lambda.1se}{the penalty with the best measure, and the largest within one standard error of that.}
  \item{lambda, cvm, cvsd, cvlo, cvup}{each penalty, its mean measure, the standard error, and the mean less and plus
    that error.}
  \item{nzero, name}{the number of terms at each penalty, and the measure's name.}
  \item{sail.fit}{the fit to all the rows.}
  \item{fit.preval, foldid}{each row's prediction, or log-odds, from the fit without its fold; and the folds.}
}
