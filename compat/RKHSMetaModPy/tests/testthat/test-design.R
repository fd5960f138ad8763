test_that("each law is the one that R's function of that name describes", {
  laws <- list(
    unif = list(2, 5), norm = list(sd = 3, 1), lnorm = list(1, 0.5), beta = list(2, 5), chisq = list(3), exp = list(4),
    gamma = list(2, 4), gamma = list(2, scale = 4), logis = list(1, 2), t = list(5), weibull = list(2, 3),
    binom = list(6, 0.3), geom = list(0.4), nbinom = list(3, 0.6), pois = list(2),
    lunif = list(1, 100), triangle = list(1, 5, 2), truncnorm = list(a = 1, mean = 2, sd = 3)
  )
  qlunif <- function(p, min, max) min * (max / min)^p
  qtriangle <- function(p, a, b, c) ifelse(p < 1 / 4, a + sqrt(4 * p), b - sqrt(12 * (1 - p)))
  qtruncnorm <- function(p, a, mean, sd) qnorm(1 - (1 - p) * pnorm(a, mean, sd, FALSE), mean, sd)
  runs <- design(unname(Map(function(family, given) do.call(law, c(family, given)), names(laws), laws)), 512)
  p <- c(0.13, 0.37, 0.62, 0.9)
  for (j in seq_along(laws)) {
    wanted <- do.call(paste0("q", names(laws)[j]), c(list(p), laws[[j]]))
    expect_equal(unname(quantile(runs[[j]], p, type = 1)), wanted, tolerance = 0.02, label = names(laws)[j])
  }
})

test_that("levels keep their kind and order, and new runs fill the gap", {
  inputs <- list(heat = c(20, 80), metal = c("Pd", "Ni"), ribs = list(2, 6), hot = c(TRUE, FALSE), size = c(1, 2, 4))
  first <- design(inputs, 12)
  expect_identical(c(table(first$metal)), c(Pd = 6L, Ni = 6L))
  values <- lapply(first[3:5], function(x) sort(unique(x)))
  expect_identical(values, list(ribs = c(2, 6), hot = c(FALSE, TRUE), size = c(1, 2, 4)))
  expect_identical(design(inputs, 12), first)
  expect_false(identical(design(inputs, 12, seed = 1), first))
  first$heat <- seq(20, 40, length.out = 12)
  more <- design(inputs, 3, X = first, y = c(NA, first$heat[-1]))
  expect_identical(lapply(more, class), lapply(first, class))
  expect_gt(min(more$heat), 40)
})

test_that("a bad law is named", {
  expect_error(law("normal"), "family must be one of unif, norm", class = "rkhsmetamod_error")
  expect_error(law("norm", mu = 1), "norm takes mean, sd")
  expect_error(law("beta", 1), "shape2")
  expect_error(law("norm", 1:2), "mean must be one number")
  expect_error(design(list(a = law("norm", 0, -1)), 5), "a, norm(mean = 0, sd = -1), has invalid", fixed = TRUE)
  expect_error(design(list(a = law("exp", 0)), 5), "has invalid parameters")
  expect_error(design(list(a = list(min = 0, max = 1)), 5), "each of inputs must be")
  expect_error(design(c(0, 1), 5), "must be a list")
})
