\name{design}
\alias{design}
\title{Where to Run the Simulator}
\description{
  A table of settings that cover the inputs' laws evenly, or that fill what earlier runs left unseen.
}
\usage{
design(inputs, n, X = NULL, y = NULL, seed = 0)
}
\arguments{
  \item{inputs}{a list of the inputs' laws: see \code{\link{law}}. With \code{X}, what is left out is inferred.}
  \item{n}{how many runs to make, or to add.}
  \item{X}{the inputs of the runs so far.}
  \item{y}{their outputs, with \code{NA} for a run that has none. The inputs that matter are then covered most finely.}
  \item{seed}{another number gives another design. R's own random numbers are neither used nor changed.}
}
\value{A data frame of the new runs, in the inputs' own units. Words become factors.}
\references{
  McKay, M. D., Beckman, R. J. and Conover, W. J. (1979). A comparison of three methods for selecting values of input
  variables in the analysis of output from a computer code. \emph{Technometrics}, 21, 239--245.
}
\examples{
inputs <- list(heat = c(20, 80), time = law("lnorm", 1, 0.3), metal = c("Pd", "Ni"))
first <- design(inputs, 10)
design(inputs, 4, X = first)
}
