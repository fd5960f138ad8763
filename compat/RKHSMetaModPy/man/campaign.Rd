\name{campaign}
\alias{campaign}
\alias{ask}
\alias{tell}
\alias{best}
\alias{ask.rkhs_campaign}
\alias{tell.rkhs_campaign}
\alias{best.rkhs_campaign}
\alias{predict.rkhs_campaign}
\alias{summary.rkhs_campaign}
\title{Which Experiment to Run Next}
\description{
  A campaign looks for the best setting in few runs, by the knowledge gradient. \code{ask} it for a setting, run that,
  and \code{tell} it the result. \code{best} gives the setting with the best prediction, which may not have been run.

  \code{tell} returns a new campaign and leaves the old one as it was, so write \code{search <- tell(search, ...)}.
  A campaign that \code{\link{saveRDS}} has saved goes on exactly as it would have.
}
\usage{
campaign(inputs = NULL, candidates = NULL, X = NULL, y = NULL, ...,
         maximize = TRUE, belief = "auto", noise_variance = NULL,
         input_groups = NULL, terms = NULL, seed = 0)

ask(object, ...)
\method{ask}{rkhs_campaign}(object, n = 1, exclude = NULL, ...)

tell(object, ...)
\method{tell}{rkhs_campaign}(object, X, y = NULL, failed = FALSE, ...)

best(object, ...)

\method{predict}{rkhs_campaign}(object, newdata = object$candidates, se.fit = FALSE, ...)

\method{summary}{rkhs_campaign}(object, ...)
}
\arguments{
  \item{inputs}{a list with each input's range or levels, as for \code{\link{design}}.}
  \item{candidates}{if only some settings can be run, a data frame or a matrix with a row for each.}
  \item{X, newdata}{settings: a data frame, a named list or, among candidates, row numbers. For \code{campaign}, those
    of past runs. If the candidates are one column of numbers, a plain number could be a value or a row, and is refused
    unless the two agree: write \code{list(heat = 4)} or \code{search$candidates[4, , drop = FALSE]}.}
  \item{y}{the result of each run in \code{X}.}
  \item{maximize}{\code{FALSE} seeks the least result.}
  \item{belief}{how the result depends on the inputs. \code{"auto"} learns that from the runs. The others need
    candidates: \code{"sparse"} is linear in a few columns, \code{"linear"} in all, and \code{"additive"} is a sum of a
    few curves. A result of \code{\link{analyze}} starts the campaign from its model.}
  \item{noise_variance}{the variance of a run's error. By default it is learnt.}
  \item{input_groups}{a named list of sets of columns that matter together, in a linear belief.}
  \item{terms}{the additive belief's terms, such as \code{list("a", c("a", "b"))}.}
  \item{seed}{seeds the sampling. R's own random numbers are neither used nor changed.}
  \item{...}{for \code{campaign}, other parameters of Python's \code{KnowledgeGradient}, by name, such as
    \code{prior_probability = c(heat = 1)} or \code{max_order = 1}. An unknown name is an error.}
  \item{object}{a campaign.}
  \item{n}{how many settings to run together.}
  \item{exclude}{settings that are under way, or cannot be run now.}
  \item{failed}{whether the runs, or each run, gave no result. The campaign keeps away from those settings.}
  \item{se.fit}{whether to give standard errors too. They leave out the noise of a new run.}
}
\value{
  \code{campaign} and \code{tell} give a list of class \code{rkhs_campaign}. Its \code{history} has a row for each
  run: the setting, or the candidate's row number; and the result, which is \code{NA} if the run failed.

  \code{ask} and \code{best} give a data frame of settings.

  \code{summary} gives a list with the \code{best} setting, its \code{fit} and \code{se.fit}, and the
  \code{noise_variance}. Its \code{expected_gain} is what one more run is expected to add to the best result: stop when
  that no longer pays for a run. If the belief has them, \code{probabilities} says how likely each input is to matter,
  and \code{slopes} gives the mean slopes.
}
\references{
  Li, Y., Liu, H. and Powell, W. B. The knowledge gradient policy using a sparse additive belief model.
}
\examples{
experiment <- function(setting) 80 - (setting$heat - 62)^2 / 30 + 9 * (setting$metal == "Pd")
search <- campaign(list(heat = c(20, 80), metal = c("Ni", "Pd")))
for (round in 1:2) {
  settings <- ask(search, n = 4)
  search <- tell(search, settings, experiment(settings))
}
best(search)
}
