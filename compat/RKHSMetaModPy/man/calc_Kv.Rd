\name{calc_Kv}
\alias{calc_Kv}
\title{Spectra of the Groups' Gram Matrices}
\description{
  Describes the centred Gram matrix of every group of up to \code{Dmax} inputs by its eigenvalues and eigenvectors.
}
\usage{
calc_Kv(X, kernel, Dmax, correction = TRUE, verbose = TRUE, tol = 1e-8)
}
\arguments{
  \item{X}{a matrix or data frame of numbers in [0, 1], with a row for each of \eqn{n} runs.}
  \item{kernel}{\code{"matern"}, \code{"brownian"}, \code{"gaussian"}, \code{"linear"} or \code{"quad"}.}
  \item{Dmax}{the largest order of interaction.}
  \item{correction, tol}{with \code{correction}, a matrix whose least eigenvalue is at most \code{tol} times its
    largest has that much added to all of them.}
  \item{verbose}{whether to print what was set up.}
}
\details{
  The call returns at once. A group is decomposed only when its numbers are read in R, and the solvers do not
  need that. A list in which you have changed some numbers is accepted too, but then all its groups are decomposed.

  \code{\link{save}} and \code{\link{saveRDS}} store \code{X} and the settings in place of the spectra, so the file
  is small, and needs this package to be read. With \code{version = 2} they store every number.
}
\value{
  A list of
  \item{kv}{for each group, by name, \code{Evalues} in ascending order and \code{Q}, an eigenvector a column.}
  \item{names.Grp}{the names: \code{"v1."}, \code{"v2."}, \dots, \code{"v1.2."}, \dots}
}
\seealso{\code{\link{RKHSgrplasso}}}
\examples{
X <- cbind(seq(0, 1, length.out = 30), runif(30))
Kv <- calc_Kv(X, "matern", 2)
Kv$names.Grp
tail(Kv$kv$v1.$Evalues, 3)
}
