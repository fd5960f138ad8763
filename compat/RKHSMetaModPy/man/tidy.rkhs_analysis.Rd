\name{tidy.rkhs_analysis}
\alias{tidy.rkhs_analysis}
\alias{glance.rkhs_analysis}
\alias{augment.rkhs_analysis}
\alias{autoplot.rkhs_analysis}
\title{A Result of analyze in broom and ggplot2}
\description{
  These methods work once \pkg{broom} or \pkg{ggplot2} is loaded. Nothing else here needs those packages.
}
\usage{
\method{tidy}{rkhs_analysis}(x, which = "indices", conf.int = TRUE, conf.level = NULL, ...)

\method{glance}{rkhs_analysis}(x, ...)

\method{augment}{rkhs_analysis}(x, data = NULL, newdata = NULL, se_fit = FALSE,
        interval = "none", conf.level = NULL, ...)

\method{autoplot}{rkhs_analysis}(object, which = NULL, inputs = NULL, ...)
}
\arguments{
  \item{x, object}{a result of \code{\link{analyze}}, for one output or several.}
  \item{which}{for \code{tidy}, a table of indices, such as \code{"terms"}, \code{"dependent"} or \code{"pointwise"}.
    For \code{autoplot}, as for \code{\link{plot.rkhs_analysis}}.}
  \item{conf.int}{whether to give the intervals.}
  \item{conf.level}{by default that of the analysis, which is the only one that \code{tidy} has.}
  \item{data}{the table of runs, to add the columns to. By default they are added to the inputs.}
  \item{newdata}{new settings to predict, in place of the runs.}
  \item{se_fit, interval}{as \code{se.fit} and \code{interval} of \code{\link{predict.rkhs_analysis}}.}
  \item{inputs}{the inputs to show; by default, the leading ones.}
  \item{...}{any other argument is an error.}
}
\value{
  \code{tidy} has a row for each \code{term} and \code{index}, with its \code{estimate}, \code{conf.low} and
  \code{conf.high}. \code{glance} has one row, with the figures of Q2 and the root mean squared error of cross-validation.

  \code{augment} has a row for each run that was used, or for a curve each run and \code{.point}. It adds
  \code{.fitted}, and if asked \code{.lower}, \code{.upper} and \code{.se.fit}. Without \code{newdata} it also adds
  \code{.observed}, \code{.resid}, and those of cross-validation, \code{.fitted.cv} and \code{.resid.cv}.

  For several outputs, each table has a column \code{.output}. \code{autoplot} gives a ggplot.
}
