\name{law}
\alias{law}
\title{The Law of an Input}
\description{
  Indices are shares of the variance that arises as the inputs vary, so they depend on how each is taken to vary.
}
\usage{
law(family, ...)
}
\arguments{
  \item{family}{a distribution's name in R: \code{"unif"}, \code{"norm"}, \code{"lnorm"}, \code{"beta"},
    \code{"binom"}, \code{"chisq"}, \code{"exp"}, \code{"gamma"}, \code{"geom"}, \code{"logis"}, \code{"nbinom"},
    \code{"pois"}, \code{"t"} or \code{"weibull"}. Or \code{"lunif"}, uniform in the logarithm (\code{min, max});
    \code{"triangle"} (ends \code{a, b}, peak \code{c}); or \code{"truncnorm"} (ends \code{a, b}; \code{mean, sd}).}
  \item{...}{its parameters, with the names, order and defaults that \code{\link{qnorm}} and its kin give them.}
}
\details{
  An entry of \code{inputs} in \code{\link{analyze}} or \code{\link{design}} may be:
  \tabular{ll}{
    \code{law("lnorm", 0, 0.2)} \tab that distribution\cr
    \code{c(20, 80)} \tab uniform on that range\cr
    \code{c("Ni", "Pd")}, \code{c(2, 4, 8)}, \code{list(2, 4)} \tab those levels, equally likely\cr
    \code{"categorical"}, \code{"empirical"} \tab the runs' own labels or values, at their frequencies\cr
    \code{NULL} \tab inferred from the runs
  }
}
\value{An object of class \code{rkhs_law}.}
\examples{
law("gamma", shape = 2, rate = 4)
}
