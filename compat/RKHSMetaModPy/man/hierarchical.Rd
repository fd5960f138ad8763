\name{hierarchical}
\alias{hierarchical}
\alias{hierarchical.formula}
\alias{hierarchical.default}
\alias{predict.rkhs_hierarchical}
\title{Hierarchical Kernel Learning}
\description{
  Finds the few inputs that matter among tens or hundreds, even if they act only together, and fits a model to them.
  Where most inputs matter, use \code{\link{analyze}}.
}
\usage{
hierarchical(X, ...)

\method{hierarchical}{formula}(formula, data = NULL, ..., subset = NULL, groups = NULL)

\method{hierarchical}{default}(X, y, inputs = NULL, ..., lambda = NULL, nlambda = NULL,
             nfolds = 5, groups = NULL)

\method{predict}{rkhs_hierarchical}(object, newdata = NULL, type = "response", ...)
}
\arguments{
  \item{formula, data, subset, X, inputs, groups}{as for \code{\link{analyze}}. No value may be missing.}
  \item{y}{numbers; or two classes, as a factor, words or logical values. The chance of the second class is modelled.}
  \item{lambda, nlambda}{by default, cross-validation selects the inputs, and then the penalty. To keep all the inputs,
    give one penalty or several to choose from as \code{lambda}, or how many to try as \code{nlambda}.}
  \item{nfolds}{the folds of cross-validation.}
  \item{...}{for \code{hierarchical}, other parameters of Python's \code{HierarchicalKernelRegressor}, by name:
    \describe{
      \item{\code{beta}}{at least 1, and 2 by default. A larger one gives fewer interactions.}
      \item{\code{decomposition}}{how each input's kernel is split into levels: \code{"anova"}, the default,
        \code{"polynomial"}, \code{"hermite"}, \code{"gauss-hermite"}, \code{"spline"} or \code{"all-subsets"}.}
      \item{\code{rule}}{\code{"min"} or \code{"1se"}: how cross-validation chooses.}
      \item{\code{huber}}{makes a fit to numbers withstand outliers in \code{y}: an error counts by its square up to a
        threshold, and by its size beyond. Give that threshold in the units of \code{y}, or \code{TRUE} to estimate it.
        The default is \code{FALSE}.}
      \item{\code{max_kernels}}{the most kernels that are fitted at once. Raise it if a warning says so.}
    }
    The project's manual has the rest. An unknown name is an error.}
  \item{object}{a result of \code{hierarchical}.}
  \item{newdata}{a data frame or a matrix; by default, the runs. A row with \code{NA} gives \code{NA}.}
  \item{type}{\code{"response"} gives numbers or chances. For two classes, \code{"link"} gives log-odds and
    \code{"class"} labels. For numbers, \code{"terms"} gives a column for each main effect and interaction; these add
    up to the prediction, less the matrix's attribute \code{constant}.}
}
\value{
  A list of class \code{rkhs_hierarchical}, which \code{\link{saveRDS}} keeps whole. It also has methods for
  \code{plot}, \code{fitted}, \code{residuals} and \code{nobs}.
  \item{selected}{the names of the inputs in the model.}
  \item{kernels}{each selected kernel and its weight. \code{a^2:b} multiplies level 2 of \code{a} and level 1 of
    \code{b}, and \code{1} is the constant.}
  \item{lambda, beta}{the values that were used.}
  \item{cv}{the cross-validated error of each candidate, or \code{NULL} if there was no choice.}
  \item{dual_gap}{a bound on how far the objective is above its optimum, as a fraction.}
}
\references{
  Bach, F. (2009). High-dimensional non-linear variable selection through hierarchical kernel learning.
}
\examples{
set.seed(1)
runs <- data.frame(a = runif(40), b = runif(40), c = runif(40))
runs$y <- runs$a * runs$c + rnorm(40, sd = 0.05)
model <- hierarchical(y ~ ., runs, nfolds = 3)
model
predict(model, data.frame(a = 0.5, b = 0.5, c = 0.8))
}
