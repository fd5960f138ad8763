\name{predict.rkhs_analysis}
\alias{predict.rkhs_analysis}
\alias{confint.rkhs_analysis}
\alias{as.data.frame.rkhs_analysis}
\alias{plot.rkhs_analysis}
\alias{summary.rkhs_analysis}
\alias{write_report}
\title{Using a Result of analyze}
\description{
  Predictions, intervals, tables, plots and a report. Each also takes the result for several outputs. Only
  \code{predict} and \code{write_report} start Python. See \code{\link{analyze}} for an example, and
  \code{\link{fitted.rkhs_analysis}} and \code{\link{tidy.rkhs_analysis}} for more methods.
}
\usage{
\method{predict}{rkhs_analysis}(object, newdata = NULL, se.fit = FALSE, ...,
        interval = "none", level = object$level)

\method{confint}{rkhs_analysis}(object, parm, level = object$level, ...)

\method{summary}{rkhs_analysis}(object, ...)

\method{as.data.frame}{rkhs_analysis}(x, row.names = NULL, optional = FALSE, ...,
              which = "indices", stringsAsFactors = FALSE)

\method{plot}{rkhs_analysis}(x, which = NULL, inputs = NULL, ...)

write_report(x, file)
}
\arguments{
  \item{object, x}{a result of \code{\link{analyze}}.}
  \item{newdata}{a data frame or a matrix; by default, the runs. Columns are matched by name, if they have names.
    A row with \code{NA} gives \code{NA}.}
  \item{se.fit}{whether to give standard errors too. They are the function's, without the noise of a new run.}
  \item{parm, inputs}{some inputs, by name or number. A plot shows the leading ones by default.}
  \item{interval}{\code{"confidence"} is for the function's value. \code{"prediction"} is for a new run, and adds the
    noise: its mean, with a warning, if it varies from run to run. Both take the errors as normal.}
  \item{level}{the probability of the intervals. For \code{confint}, it must be that of the analysis.}
  \item{which}{for \code{as.data.frame}, one of the result's tables, such as \code{"terms"} or \code{"pointwise"}.
    For \code{plot}: \code{"dependent"}, \code{"pointwise"}, \code{"indices"}, \code{"effects"} or
    \code{"predicted"}; by default, the first of these that the result has.}
  \item{row.names, optional, stringsAsFactors}{as for \code{\link{as.data.frame}}.}
  \item{file}{where to write the report: one HTML page, which needs no network.}
  \item{...}{for \code{plot}, graphical parameters such as \code{main}. Any other argument is an error.}
}
\value{
  \code{predict} gives a vector, or a matrix with a column for each output or each point of a curve, or an array for
  several curves. An \code{interval} adds a dimension with \code{fit}, \code{lwr} and \code{upr}, before that of the
  outputs. With \code{se.fit}, the result is a list of \code{fit} and \code{se.fit}.

  \code{confint} gives a matrix with a row for each
  index, named like \code{ST[load]}; for several outputs, a list of those.
}
