set.seed(1)
runs <- data.frame(a = runif(30), b = runif(30), metal = c("Ni", "Pd"))
runs$y <- replace(3 * runs$a + runs$b + (runs$metal == "Pd") + rnorm(30, sd = 0.1), 4, NA)
# The warnings are of the run that is left out.
quietly <- function(code) suppressWarnings(code, classes = "rkhsmetamod_warning")
result <- quietly(analyze(y ~ ., runs, method = "kriging"))
new <- runs[1:2, 1:3]

test_that("fitted values and residuals belong to the runs that were used", {
  expect_identical(nobs(result), 29L)
  expect_equal(fitted(result), predict(result)[-4])
  expect_equal(fitted(result) + residuals(result), setNames(runs$y, 1:30)[-4])
  expect_equal(unname(residuals(result, type = "cv")), runs$y[-4] - result$predicted)
  padded <- quietly(update(result, na.action = na.exclude))
  expect_identical(which(is.na(residuals(padded))), c(`4` = 4L))
})

test_that("formula, terms and update describe the call and repeat it", {
  expect_identical(deparse(formula(result)), "y ~ a + b + metal")
  expect_identical(labels(terms(result)), c("a", "b", "metal"))
  least <- 0.1
  smaller <- quietly(update(result, . ~ . - metal, subset = a > least))
  expect_identical(rownames(smaller$indices), c("a", "b"))
  expect_identical(nobs(smaller), sum(runs$a[-4] > least))
  expect_identical(update(result, method = NULL, evaluate = FALSE), quote(analyze(formula = y ~ ., data = runs)))
  plain <- analyze(runs[1:2], runs$a, method = "kriging")
  expect_identical(deparse(formula(plain)), "y ~ a + b")
  expect_identical(update(plain, level = 0.5)$level, 0.5)
  expect_error(update(plain, . ~ a), "not made from a formula")
})

test_that("an interval is the function's, or a new run's", {
  errors <- predict(result, new, se.fit = TRUE)
  narrow <- predict(result, new, interval = "confidence", level = 0.8)
  expect_identical(dimnames(narrow), list(c("1", "2"), c("fit", "lwr", "upr")))
  expect_equal(narrow[, "upr"], errors$fit + qnorm(0.9) * errors$se.fit)
  wide <- predict(result, new, interval = "pred")
  noise <- sqrt(((wide[, "fit"] - wide[, "lwr"]) / qnorm(0.975))^2 - errors$se.fit^2)
  expect_equal(unname(noise), c(0.1, 0.1), tolerance = 0.4)
  expect_error(predict(result, interval = "wide"), "interval must be one of")
})

test_that("a prediction interval warns if the noise varies", {
  set.seed(2)
  X <- data.frame(a = runif(40), b = runif(40))
  noise <- rnorm(40, sd = 0.3)
  ends <- function(model, interval = "prediction") predict(model, X[1:2, ], interval = interval)
  skewed <- quietly(analyze(X, exp(4 * X$a + X$b + noise)))
  expect_warning(ends(skewed), "mean noise.*another scale.*\"confidence\", or analyse log", class = "rkhsmetamod_warning")
  expect_silent(ends(skewed, "confidence"))
  exact <- quietly(analyze(X, exp(4 * X$a + X$b)))
  expect_match(exact$method, "on a log scale")
  expect_silent(ends(exact))
  declared <- function(variance) quietly(analyze(X, 4 * X$a + noise, method = "kriging", noise_variance = variance))
  expect_warning(ends(declared(0.05 + 0.1 * X$a)), "given for each run")
  expect_silent(ends(declared(0.09)))
  a <- runif(120)
  uneven <- quietly(analyze(data.frame(a), sin(6 * a) + rnorm(120, sd = 0.02 + 0.6 * a^2)))
  expect_warning(predict(uneven, interval = "prediction"), "found noise that varies")
})

test_that("broom and ggplot2 read a result", {
  tidied <- broom::tidy(result)
  expect_named(tidied, c("term", "index", "estimate", "conf.low", "conf.high"))
  expect_identical(tidied$conf.low[tidied$index == "ST"], result$indices$ST_low)
  expect_identical(broom::tidy(result, "terms")$estimate, result$terms$S)
  expect_identical(as.list(broom::glance(result)[c("q2", "nobs")]), list(q2 = result$q2, nobs = 29L))
  augmented <- broom::augment(result, runs)
  expect_equal(augmented$.fitted + augmented$.resid, augmented$y)
  expect_equal(broom::augment(result, newdata = new, interval = "conf")$.upper, unname(predict(result, new, interval = "conf")[, 3]))
  expect_setequal(ggplot2::layer_data(ggplot2::autoplot(result))$x, c(result$indices$S1, result$indices$ST))
  expect_true(all(c("Pd", "a") %in% words_in(print(ggplot2::autoplot(result, "effects")))))
  expect_identical(ggplot2::layer_data(ggplot2::autoplot(result, "predicted"), 2)$y, result$predicted)
})

test_that("several outputs and curves answer the same generics", {
  both <- quietly(analyze(cbind(y, z = a * b) ~ a + b, runs, method = "kriging"))
  expect_identical(nobs(both), c(y = 29L, z = 30L))
  expect_identical(colSums(is.na(residuals(both))), c(y = 1, z = 0))
  expect_identical(dim(predict(both, new, interval = "confidence")), c(2L, 3L, 2L))
  expect_identical(c(table(broom::augment(both)$.output)), nobs(both))
  expect_identical(broom::glance(both)$.output, c("y", "z"))
  expect_true(all(c("y", "z") %in% words_in(print(ggplot2::autoplot(both)))))

  Y <- (outer(runs$a, 1:3) + runs$b)[1:12, ]
  Y[2, 3] <- NA
  curves <- quietly(analyze(runs[1:12, 1:2], Y, over = c(10, 20, 30)))
  expect_equal(fitted(curves) + residuals(curves), Y[-2, ], ignore_attr = TRUE)
  expect_identical(dimnames(predict(curves, new, interval = "prediction"))[2:3], list(c("10", "20", "30"), c("fit", "lwr", "upr")))
  long <- broom::augment(curves, se_fit = TRUE)
  expect_equal(long$.fitted, long$a * long$.point / 10 + long$b, tolerance = 0.01)
  expect_true("Total index \\(ST\\)" %in% words_in(print(ggplot2::autoplot(curves))))
  expect_true("Mean" %in% words_in(print(ggplot2::autoplot(curves, "effects"))))
})

test_that("NA is no failure code", {
  ones <- data.frame(a = 1:12 / 4, y = c(1, 1, 3:11, -1))
  expect_identical(nobs(quietly(analyze(y ~ a, ones, missing = NA, method = "kriging"))), 12L)
  expect_identical(names(fitted(quietly(analyze(y ~ a, ones, missing = c(NA, -1), method = "kriging")))), as.character(1:11))
  expect_error(analyze(y ~ a, ones, seed = NA), "seed must")
})

test_that("a dot leaves out the columns that only identify the runs", {
  inputs_of <- function(formula, data, ...) names(read_formula(formula, data, list(), ...)$X)
  numbered <- cbind(X = 1:30, runs, Run.No. = 30:1, count = 101:130)
  expect_warning(
    expect_warning(found <- inputs_of(y ~ ., numbered), "column X only identifies"), "Write ~ . - Run.No.", fixed = TRUE
  )
  expect_identical(found, c("a", "b", "metal", "count"))
  expect_identical(inputs_of(y ~ . + X, numbered, "Run.No."), setdiff(names(numbered), "y"))
  expect_identical(inputs_of(y ~ ., numbered[c("X", "y")]), "X")
})

test_that("the columns of poly() keep their names", {
  found <- quietly(analyze(y ~ poly(a, 2) + poly(b, 1), runs, method = "kriging", dependence = FALSE))
  expect_identical(rownames(found$indices), c("poly(a, 2)1", "poly(a, 2)2", "poly(b, 1)1"))
  expect_equal(predict(found, new), predict(found)[1:2])
})

test_that("no method ignores an argument", {
  methods <- c(summary, confint, as.data.frame, plot, predict, coef, formula, broom::tidy, broom::glance, ggplot2::autoplot)
  for (method in methods) expect_error(method(result, type = "effects"), "unused argument.*type")
  expect_error(plot(result, kind = "effects"), "unused argument(s): kind", fixed = TRUE)
  expect_error(residuals(result, type = "pearson"), "type must be one of")
  expect_identical(data.frame(result), as.data.frame(result))
})
