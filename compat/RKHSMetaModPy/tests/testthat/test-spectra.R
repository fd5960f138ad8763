data <- small_problem()
X <- data$X
Y <- data$Y
new_kv <- function() calc_Kv(X, "brownian", 2, verbose = FALSE)

test_that("a Kv is a plain list with the spectra of the centred kernels", {
  Kv <- new_kv()
  expect_identical(attributes(Kv$kv), list(names = Kv$names.Grp))
  gram <- function(u) 1 + outer(u, u, pmin) - tcrossprod(1 + u - u^2 / 2) * 3 / 4
  rebuilt <- lapply(Kv$kv, function(group) group$Q %*% (group$Evalues * t(group$Q)))
  expect_equal(rebuilt$v1.3., gram(X[, 1]) * gram(X[, 3]), tolerance = 1e-7)
  expect_equal(Kv$kv$v2.$Evalues, rev(eigen(gram(X[, 2]))$values), tolerance = 1e-7)
  expect_identical(capture.output(str(new_kv())), capture.output(str(plain(Kv))))
})

test_that("nothing is fetched until it is read", {
  Kv <- new_kv()
  fit <- RKHSgrplasso(Y, Kv, mu_max(Y, Kv$kv) / 20)
  pen_MetMod(Y, Kv, 0.01, 0.01, list(fit), 0, 0)
  chosen <- RKHSgrplasso(Y, list(kv = Kv$kv[c(1, 5)], names.Grp = Kv$names.Grp[c(1, 5)]), 0.01)
  expect_identical(chosen$Nsupp, c("v1.", "v1.3."))
  expect_identical(dim(Kv$kv$v1.$Q), c(40L, 40L))
  expect_lt(length(serialize(Kv, NULL)), 8 * 40^2)
  expect_identical(count_read(Kv), 0L)
  expect_gt(Kv$kv$v1.$Evalues[40], 0)
  expect_identical(count_read(Kv), 1L)
})

test_that("a change to a Kv reaches the solver, and no other copy", {
  top <- mu_max(Y, new_kv()$kv)
  for (Kv in list(new_kv(), unserialize(serialize(new_kv(), NULL)))) {
    kept <- Kv
    for (v in seq_along(Kv$kv)) Kv$kv[[v]]$Evalues[] <- 4 * Kv$kv[[v]]$Evalues
    expect_equal(mu_max(Y, Kv$kv), 2 * mu_max(Y, plain(kept$kv)))
    expect_equal(mu_max(Y, kept$kv), top)
  }
  alone <- new_kv()$kv[1]
  alone$v1.$Evalues[1:40] <- 0
  expect_identical(mu_max(Y, alone), 0)
  crossed <- list(list(Evalues = kept$kv$v1.$Evalues, Q = kept$kv$v2.$Q))
  expect_equal(mu_max(Y, crossed), mu_max(Y, plain(crossed)))
})

test_that("a Kv that holds all its numbers, as CRAN's does, gives the same fit", {
  expect_equal(RKHSgrplasso(Y, plain(new_kv()), 0.05)$fitted, RKHSgrplasso(Y, new_kv(), 0.05)$fitted, tolerance = 1e-5)
})

test_that("results are saved, and work in a new process", {
  Kv <- calc_Kv(X, "matern", 2, verbose = FALSE, tol = 1e-3)
  res <- RKHSMetMod(Y, X, "matern", 2, c(0.01, 0), 8)
  files <- c(tempfile(), tempfile())
  saveRDS(Kv, files[1])
  save(X, Y, res, Kv, file = files[2])
  there <- callr::r(function(files) {
    Q <- readRDS(files[1])$kv$v1.2.$Q + 0 # before the package is loaded
    load(files[2])
    library(RKHSMetaModPy)
    list(Q, RKHSgrplasso(Y, Kv, 0.05), PredErr(X, X, Y, 1, c(0.01, 0), res, "matern", 2))
  }, list(files), timeout = 60)
  here <- list(Kv$kv$v1.2.$Q, RKHSgrplasso(Y, Kv, 0.05), PredErr(X, X, Y, 1, c(0.01, 0), res, "matern", 2))
  expect_equal(there, here)
})

test_that("Python's memory is released with the Kv", {
  gc()
  before <- length(handles)
  Kv <- new_kv()
  expect_length(handles, before + 1)
  rm(Kv)
  gc()
  expect_length(handles, before)
})
