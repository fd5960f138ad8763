set.seed(1)
runs <- data.frame(a = runif(40), b = runif(40), c = runif(40))

test_that("the terms add up to the prediction, and NA is passed on", {
  model <- hierarchical(runs, runs$a * runs$c, c(0, 1), lambda = 1e-4, beta = 3)
  expect_identical(c(model$lambda, model$beta), c(1e-4, 3))
  expect_true("a:c" %in% model$kernels$kernel)
  terms <- predict(model, type = "terms")
  expect_equal(rowSums(terms) + attr(terms, "constant"), fitted(model))
  expect_lt(sd(residuals(model)), 0.02)
  expect_equal(predict(model, data.frame(c = c(0.5, NA), b = 0.1, a = 0.8)), c(`1` = 0.4, `2` = NA), tolerance = 0.05)
  expect_output(print(model), "inputs are selected: a")
  expect_true("a:c" %in% words_in(plot(model)))
})

test_that("a factor has classes, and a formula has groups", {
  runs$test <- factor(ifelse(runs$a > runs$b, "fail", "pass"), c("pass", "fail"))
  model <- hierarchical(test ~ a + b, runs, lambda = c(1e-2, 1e-3), nfolds = 2, groups = rep(1:10, 4))
  new <- data.frame(a = c(0.8, 0.2), b = c(0.2, 0.8))
  expect_identical(unname(predict(model, new, type = "class")), factor(c("fail", "pass"), c("pass", "fail")))
  expect_gt(predict(model, new)[[1]], 0.9)
  expect_identical(model$cv$lambda, c(1e-2, 1e-3))
})

test_that("errors name the argument", {
  expect_error(hierarchical(runs, runs$a, betta = 2), "unused argument: betta")
  expect_error(hierarchical(runs, runs$a, lambdas = 2), "lambdas is given twice, or has another name")
  expect_error(hierarchical(runs, replace(runs$a, 3, NA)), "row(s) 3", fixed = TRUE)
})

test_that("a row with NA has NA for each term", {
  model <- hierarchical(runs, runs$a * runs$c, c(0, 1), lambda = 1e-3)
  new <- runs[c(5, 2, 9), ]
  expected <- predict(model, new, type = "terms")
  new$b[2] <- expected[2, ] <- NA
  expect_equal(predict(model, new, type = "terms"), expected)
  expect_equal(predict(model, new[2, ], type = "terms")[1, ], expected[2, ])
})

test_that("huber withstands an outlier", {
  wild <- replace(runs$a, 1, 20)
  error <- function(...) mean(abs(fitted(hierarchical(runs, wild, lambda = 1e-2, ...)) - runs$a))
  expect_lt(error(huber = 0.1), error() / 3)
})
