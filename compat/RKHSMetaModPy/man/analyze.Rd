\name{analyze}
\alias{analyze}
\alias{analyze.formula}
\alias{analyze.default}
\title{Which Inputs Matter}
\description{
  Fits a metamodel to a table of runs, and gives each input's share of the output's variance, with intervals.
  Any design will do, and the inputs stay in their own units.
}
\usage{
analyze(X, ...)

\method{analyze}{formula}(formula, data = NULL, ..., subset = NULL, groups = NULL,
        noise_variance = NULL)

\method{analyze}{default}(X, y, inputs = NULL, method = "auto", ..., na.action = na.omit,
        input_groups = NULL, level = 0.95, missing = NULL, groups = NULL,
        noise_variance = NULL, dependence = NULL, over = NULL, verbose = FALSE,
        seed = 0)
}
\arguments{
  \item{formula}{such as \code{y ~ .}, \code{log(y) ~ . - run} or \code{cbind(lift, drag) ~ a + b}. Each variable on
    the right is an input. Interactions are found whether or not it lists them. A dot leaves out, with a warning, a
    column that only numbers or names the runs.}
  \item{data}{a data frame. \code{subset}, \code{groups} and \code{noise_variance} may name its columns.}
  \item{subset}{the rows to use.}
  \item{X}{a data frame or a matrix, with a row for each run. Columns may be numbers, factors, words or logical.}
  \item{y}{a vector, or a table with a column for each output. For a logical vector or a factor of two levels, the
    chance of \code{TRUE} or of the second level is modelled; for two words, that of the later in sorted order.}
  \item{inputs}{a list of the inputs' laws, by name or in order, or one for all: see \code{\link{law}}. What is left
    out is inferred from the runs, and \code{summary} says what was assumed.}
  \item{method}{\code{"auto"} blends Gaussian processes and small networks by cross-validation. Or \code{"kriging"},
    \code{"lasso-kriging"}, \code{"rkhs"} or \code{"hierarchical"}.}
  \item{...}{for a formula, the arguments of the default method.}
  \item{na.action}{\code{na.omit} leaves out, with a warning, the runs that have a missing or infinite value or a
    failure code. Each output keeps all the runs that it can. \code{na.fail} makes them an error.
    \code{na.exclude} leaves them out too, but \code{fitted} and \code{residuals} then give them \code{NA}.}
  \item{input_groups}{a named list of sets of inputs, whose joint indices are wanted.}
  \item{level}{the probability of the intervals.}
  \item{missing}{the outputs that mark a failed run, such as \code{-1} or \code{"crashed"}. \code{NA} always does.}
  \item{groups}{a label for each run. Runs with the same label stay in one fold of the cross-validation.}
  \item{noise_variance}{the variance of a run's error, or of each run's; for several outputs, also a list by output.
    By default it is learnt.}
  \item{dependence}{how the inputs move together: the correlation matrix of a Gaussian copula, a data frame of input
    samples, or \code{FALSE} if they do not. By default it is learnt from the runs.}
  \item{over}{the time, place or frequency of each column of \code{y}, whose rows are then curves.}
  \item{verbose}{whether to print the progress as the fit goes.}
  \item{seed}{Python's \code{random_state}: another number gives other folds and samples. R's own random numbers are
    neither used nor changed.}
}
\value{
  A list of class \code{rkhs_analysis}, which has \link[=predict.rkhs_analysis]{methods}. For several outputs, a list
  of these by name, of class \code{rkhs_analyses}. \code{\link{saveRDS}} keeps either whole, and Python's
  \code{read_r} opens that file.
  \item{indices}{for each input: \code{S1}, the share that it causes alone; \code{ST}, the share with its
    interactions; their intervals; and \code{shapley}. They take the inputs as independent.}
  \item{dependent}{\code{NULL}, unless inputs move together. Then rank them by its \code{shapley}, their fair shares.
    \code{full} is the share that an input explains when it alone is known, and \code{unique} is the share left when
    all the others are.}
  \item{terms}{the shares of main effects and interactions.}
  \item{input_groups, dependent_groups}{the indices of the sets in \code{input_groups}.}
  \item{effects}{each input's main effect; for curves, the mean curve at several of its values.}
  \item{pointwise, points}{for curves: the indices at each point, and each point's weight, spread and Q2.}
  \item{q2}{the share of the output's variance that is predicted in cross-validation.}
  \item{q2_ceiling}{the Q2 that the noise allows, if repeats show noise or it was declared; otherwise \code{NULL}.}
  \item{q2_new_design}{for a catalogue of designs, Q2 for a design that it does not list; otherwise \code{NULL}.}
  \item{observed, predicted}{the output of each run that was used, and its prediction in cross-validation.}
  \item{output, outcome, method, level, n_runs, n_dropped, warnings}{what was analysed, and how.}
}
\references{
  Sobol, I. M. (2001). Global sensitivity indices for nonlinear mathematical models and their Monte Carlo estimates.
  \emph{Mathematics and Computers in Simulation}, 55, 271--280.
}
\seealso{\code{\link{design}}, \code{\link{plot.rkhs_analysis}}, \code{\link{fitted.rkhs_analysis}},
  \code{\link{tidy.rkhs_analysis}}, \code{\link{write_report}}}
\examples{
runs <- design(list(load = c(1, 2), width = law("norm", 5, 0.5), metal = c("steel", "brass")), 30)
runs$stress <- runs$load / runs$width + 0.1 * (runs$metal == "brass")
result <- analyze(stress ~ ., runs, method = "kriging")
result
plot(result)
confint(result, "load")
predict(result, data.frame(load = 1.5, width = 5, metal = "brass"), se.fit = TRUE)
}
