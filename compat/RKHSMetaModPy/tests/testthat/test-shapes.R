# The forms below are those of the CRAN package's results.

data <- small_problem()
X <- data$X
Y <- data$Y
Kv <- calc_Kv(X, "matern", 2, verbose = FALSE)
top <- mu_max(Y, Kv$kv)
lasso <- RKHSgrplasso(Y, Kv, top / 30)
groups <- c("v1.", "v2.", "v3.", "v1.2.", "v1.3.", "v2.3.")

types <- function(x) vapply(x, typeof, "")

test_that("the arguments are CRAN's", {
  expected <- list(
    calc_Kv = function(X, kernel, Dmax, correction = TRUE, verbose = TRUE, tol = 1e-08) NULL,
    mu_max = function(Y, matZ) NULL,
    RKHSgrplasso = function(Y, Kv, mu, maxIter = 1000L, verbose = FALSE) NULL,
    pen_MetMod = function(Y, Kv, gamma, mu, resg, gama_v, mu_v, maxIter = 1000L, verbose = FALSE, calcStwo = FALSE) NULL,
    RKHSMetMod = function(Y, X, kernel, Dmax, gamma, frc, verbose = FALSE) NULL,
    grplasso_q = function(Y, Kv, q, rat, Num) NULL,
    RKHSMetMod_qmax = function(Y, X, kernel, Dmax, gamma, qmax, rat, Num, verbose = FALSE) NULL,
    PredErr = function(X, XT, YT, mu, gamma, res, kernel, Dmax) NULL,
    SI_emp = function(res, ErrPred = NULL) NULL,
    prediction = function(X, Xnew, kernel, Dmax, res, Err) NULL
  )
  added <- c(
    "analyze", "ask", "best", "campaign", "cv.sail", "design", "hierarchical",
    "law", "sail", "tell", "write_report"
  )
  expect_setequal(getNamespaceExports("RKHSMetaModPy"), c(names(expected), added))
  for (name in names(expected)) expect_identical(formals(name), formals(expected[[name]]))
})

test_that("a lasso fit has CRAN's fields, types and names", {
  expect_identical(types(lasso), c(
    intercept = "double", teta = "double", fit.v = "double", fitted = "double", Norm.H = "double", supp = "double",
    Nsupp = "character", SCR = "double", crit = "double", MaxIter = "integer", convergence = "logical",
    RelDiffCrit = "double", RelDiffPar = "double"
  ))
  expect_identical(Filter(Negate(is.null), lapply(lasso, attributes)), list(
    teta = list(dim = c(6L, 40L), dimnames = list(groups, NULL)),
    fit.v = list(dim = c(40L, 6L), dimnames = list(NULL, groups)),
    Norm.H = list(names = groups)
  ))
  expect_null(attributes(top))
})

test_that("a ridge fit has CRAN's fields, types and names", {
  res <- pen_MetMod(Y, Kv, 0.01, top / 200, list(lasso), 0, 0, calcStwo = TRUE)
  expect_null(attributes(res))
  expect_identical(types(res[[1]]), c(mu = "double", gamma = "double", `Meta-Model` = "list"))
  fit <- res[[1]]$`Meta-Model`
  expect_identical(types(fit), c(
    intercept = "double", teta = "double", fit.v = "double", fitted = "double", Norm.n = "double", Norm.H = "double",
    supp = "double", Nsupp = "character", SCR = "double", crit = "double", gamma.v = "double", mu.v = "double",
    iter = "list", convergence = "logical", RelDiffCrit = "list", RelDiffPar = "list"
  ))
  expect_identical(types(fit$iter), c(maxIter = "integer", Step1 = "integer", Step2 = "integer"))
  expect_named(fit$Norm.n, groups)
  expect_null(names(fit$gamma.v))
})

test_that("empty and length-one vectors keep their types", {
  empty <- RKHSgrplasso(Y, Kv, 2 * top)
  expect_identical(empty[c("supp", "Nsupp")], list(supp = numeric(), Nsupp = character()))
  one <- RKHSMetMod_qmax(Y, X[, 1, drop = FALSE], "matern", 1, c(0.01, 0), 1, 100, 10)
  expect_identical(one$qs, 1)
  expect_identical(one$MetaModel[[1]]$`Meta-Model`[c("supp", "Nsupp")], list(supp = 1, Nsupp = "v1."))
  expect_identical(dimnames(one$MetaModel[[1]]$`Meta-Model`$teta), list("v1.", NULL))
  expect_identical(attributes(one$MetaModel[[2]]$`Meta-Model`$teta), list(dim = c(1L, 40L)))
  expect_identical(SI_emp(one$MetaModel), list(c(v1. = 1), c(v1. = 1)))
  expect_named(calc_Kv(X[, 1, drop = FALSE], "quad", 1, verbose = FALSE)$kv, "v1.")
})

test_that("a script may build its own list of models, and choose among them", {
  mu_g <- top / c(2, 100, 10)
  res <- lapply(mu_g, function(mu) list(mu_g = mu_g, gamma = 0, MetaModel = RKHSgrplasso(Y, Kv, mu)))
  Err <- PredErr(X, X, Y, mu_g, 0, res, "matern", 2)
  expect_equal(c(Err), sapply(res, function(model) model$MetaModel$SCR) / 40, tolerance = 1e-4)
  expect_identical(which(Err == min(Err), arr.ind = TRUE), rbind(`gamma = 0` = c(row = 1L, col = 2L)))
  best <- res[[2]]$MetaModel
  expect_equal(SI_emp(res, Err), proportions(apply(best$fit.v, 2, var)))
  expect_equal(prediction(X, X, "matern", 2, res, Err), best$fitted, tolerance = 1e-5)
  expect_equal(prediction(X, X[3, ], "matern", 2, res, Err), best$fitted[3], tolerance = 1e-5)
  for (model in list(list(1, 0, best), list(mu = 1, 0, best), list(a = mean, a = NA, a = best))) {
    expect_identical(SI_emp(list(first = model))[[1]], SI_emp(res, Err))
  }
})

test_that("any form of the numbers gives the same fit", {
  expected <- RKHSMetMod(Y, X, "matern", 2, 0.01, 8)
  frame <- data.frame(a = X[, 1], b = I(X[, 2:3]), row.names = paste("run", 1:40))
  expect_identical(RKHSMetMod(cbind(y = Y), frame, factor("matern"), 2L, c(g = 0.01), matrix(8L), 0), expected)
  expect_identical(RKHSMetMod(ts(Y), X, c(k = "matern"), c(d = 2), array(0.01), 8, c(v = FALSE)), expected)
  expect_identical(
    prediction(frame, as.matrix(frame)[, 3:1], "matern", 2, expected, NULL),
    prediction(X, X, "matern", 2, expected, NULL)
  )
})
