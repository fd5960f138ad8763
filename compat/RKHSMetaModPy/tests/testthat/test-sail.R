# The package sail 0.1.0 on the toy problem of its paper. `fitted`, `beta_E`, `theta` and `tau` are at the fourth lambda.
recorded <- jsonlite::fromJSON(test_path("sail-toy.json"))
x <- recorded$x
y <- recorded$y
e <- recorded$e
cubic <- function(i) splines::bs(i, degree = 3)
fit <- sail(x, y, e, basis = cubic, nlambda = 20, thresh = 1e-7)

objective <- function(fit) {
  groups <- rep(seq_len(fit$nvars), fit$ncols)
  penalty <- abs(fit$bE) + colSums(sqrt(rowsum(fit$beta^2, groups))) + colSums(abs(fit$gamma))
  unname(colMeans((y - predict(fit))^2) / 2 + fit$lambda * penalty / 2)
}

test_that("the lambdas are the package's, and the objective is no higher", {
  fits <- list(
    strong = fit, strong_df5 = sail(x, y, e, nlambda = 20, dfmax = 25, thresh = 1e-7),
    linear = sail(x, y, e, basis = function(i) i, nlambda = 20, thresh = 1e-7)
  )
  for (name in names(fits)) {
    expect_equal(fits[[name]]$lambda[1:9], recorded[[name]]$lambda[1:9], tolerance = 1e-8)
    expect_lte(max(objective(fits[[name]])[1:9] / recorded[[name]]$objective), 1 + 1e-6)
  }
})

test_that("with a free exposure, where the package finds a stationary point, the fits agree", {
  for (strong in c(TRUE, FALSE)) {
    case <- recorded[[if (strong) "strong_freeE" else "weak_freeE"]]
    free <- sail(x, y, e, cubic, strong, penalty.factor = c(0, rep(1, 40)), lambda = case$lambda[1:9], thresh = 1e-7)
    expect_identical(free$active[-1], case$active[-1])
    expect_lt(max(abs(predict(free)[, 4] - case$fitted)), 0.002 * sd(y))
    expect_equal(unname(coef(free)[-1, 4]), c(case$theta, case$beta_E, case$tau), tolerance = 0.005)
    if (strong) expect_equal(free$dev.ratio[-1], case$dev_ratio[-1], tolerance = 0.002)
  }
})

test_that("coef and predict read the path at any lambda, with the training basis", {
  expect_identical(rownames(coef(fit))[c(1, 2, 5, 62, 63)], c("(Intercept)", "V1_1", "V2_1", "E", "V1_1:E"))
  expect_equal(fit$dev.ratio, unname(1 - colSums((y - predict(fit))^2) / sum((y - mean(y))^2)))
  between <- 0.25 * fit$lambda[6] + 0.75 * fit$lambda[7]
  expect_equal(coef(fit, s = between)[, 1], drop(coef(fit)[, 6:7] %*% c(0.25, 0.75)))
  expect_equal(predict(fit, x[1:3, ], e[1:3], s = fit$lambda[8])[, 1], predict(fit)[1:3, 8])
  nonzero <- predict(fit, s = fit$lambda[3], type = "nonzero")
  expect_identical(rownames(nonzero), c("(Intercept)", "V2_1", "V2_2", "V2_3", "E"))
  expect_warning(coef(fit, s = 1e-9), "outside the path")
  expect_warning(predict(fit, 10 * x, e), "far outside the training range of V1")
  expect_error(predict(fit, x), "both newx and newe")
  expect_error(predict(fit, newdata = x), "unused argument(s): newdata", fixed = TRUE)
  expect_output(print(fit), "df_main +df_interaction")
})

test_that("a design matrix of one's own gives the same fit, in any order of its columns", {
  own <- do.call(cbind, lapply(1:3, function(j) cubic(x[, j])))
  colnames(own) <- letters[1:9]
  shuffled <- c(7, 1, 4, 8, 2, 5, 3, 9, 6)
  settings <- list(y = y, e = e, lambda = fit$lambda[1:8], penalty.factor = c(1, 1, 2, 3, 1, 0.5, 2), thresh = 1e-8)
  grouped <- do.call(sail, c(list(own[, shuffled], expand = FALSE, group = rep(1:3, each = 3)[shuffled]), settings))
  expanded <- do.call(sail, c(list(x[, 1:3], basis = cubic), settings))
  expect_equal(predict(grouped, own, e), predict(expanded), tolerance = 1e-5)
  expect_equal(unname(grouped$gamma), unname(expanded$gamma), tolerance = 1e-4)
})

test_that("fdev and dfmax end the path", {
  expect_lt(sail(x, y, e, cubic, nlambda = 20, fdev = 0.05)$nlambda, 15)
  expect_identical(max(lengths(sail(x, y, e, cubic, nlambda = 20, dfmax = 3)$active)), 3L)
})

test_that("what cannot be honoured is refused", {
  refused <- function(pattern, ...) expect_error(sail(x, y, e, ...), pattern, class = "rkhsmetamod_error")
  refused("grMCP\" is not supported", group.penalty = "grMCP")
  refused("always centred", center.e = FALSE)
  refused("weights are not supported", weights = 1:100)
  refused("depends on which rows", basis = function(i) splines::bs(log(i), df = 4))
  refused("group needs expand", group = 1:20)
  refused("penalty.factor must have 41", penalty.factor = 1)
  refused("^lambda.factor must", lambda.factor = 2)
  refused("two classes", family = "binomial")
  expect_error(sail(replace(x, 7, NA), y, e), "row(s) 7", fixed = TRUE)
  expect_error(cv.sail(x, y, e, parallel = TRUE), "not supported")
  expect_error(cv.sail(x, y, e, typo = 1), "unused argument(s): typo", fixed = TRUE)
})

test_that("cross-validation scores each fold on a fit that has not seen it", {
  foldid <- rep(1:4, 25)
  few <- x[, 1:4]
  cv <- cv.sail(few, y, e, basis = cubic, nlambda = 8, lambda.factor = 0.02, foldid = foldid, keep = TRUE)
  first <- sail(few[foldid != 1, ], y[foldid != 1], e[foldid != 1], cubic, lambda = cv$lambda)
  expect_equal(cv$fit.preval[foldid == 1, ], predict(first, few[foldid == 1, ], e[foldid == 1]))
  by_fold <- unname(rowsum((y - cv$fit.preval)^2, foldid) / 25)
  expect_equal(cv$cvm, colMeans(by_fold))
  expect_equal(cv$cvsd, apply(by_fold, 2, sd) / 2)
  expect_identical(cv$lambda.1se, max(cv$lambda[cv$cvm <= cv$cvup[which.min(cv$cvm)]]))
  expect_identical(coef(cv), coef(cv$sail.fit, s = cv$lambda.1se))
  expect_identical(predict(cv, few, e, s = "lambda.min"), predict(cv$sail.fit, s = cv$lambda.min))
  expect_identical(predict(cv), predict(cv, few, e))
  expect_output(print(cv), "Terms at lambda.1se: V1, V2")
  expect_true("Mean-Squared Error" %in% words_in(plot(cv)))
  expect_true(all(c("Main effects", "Interactions") %in% words_in(plot(fit))))
  expect_true(all(c("V2", "E = 1") %in% words_in(plot(fit, "effect", xvar = "V2", s = fit$lambda[8]))))
})

test_that("two classes have chances, labels and their own measures", {
  high <- factor(ifelse(y > median(y), "high", "low"), c("low", "high"))
  cv <- cv.sail(
    x[, 1:3], high, e,
    basis = identity, family = "binomial", nlambda = 6, lambda.factor = 0.05, foldid = rep(1:3, length.out = 100),
    type.measure = "auc"
  )
  expect_equal(max(cv$cvm), cv$cvm[cv$lambda == cv$lambda.min])
  expect_gt(max(cv$cvm), 0.75)
  expect_equal(mean(predict(cv, type = "response")), 0.5, tolerance = 1e-3)
  expect_gt(mean(predict(cv, s = "lambda.min", type = "class") == as.character(high)), 0.7)
  expect_equal(score("deviance", matrix(0, 2), 0:1, TRUE), 2 * log(2))
})

test_that("names such as V1 are matched like any others", {
  few <- x[, 1:3]
  named <- function(...) structure(few, dimnames = list(NULL, c(...)))
  own <- sail(named("V1", "V2", "V3"), y, e, identity, nlambda = 4)
  expect_error(predict(own, named("V2", "V1", "v3"), e), "lacks the column(s) V3", fixed = TRUE)
  expect_error(predict(own, named("a", "b", "c"), e), "lacks the column(s) V1, V2, V3", fixed = TRUE)
  expect_error(predict(own, cbind(own$x, V1 = 0), e), "distinct names")
  expect_equal(predict(own, own$x[, 3:1], e), predict(own))
  expect_equal(predict(own, few, e), predict(own))
  bare <- sail(few, y, e, identity, nlambda = 4)
  expect_equal(predict(bare, named("a", "b", "c"), e), predict(bare))
  expect_error(predict(bare, named("V2", "V1", "v3"), e), "lacks the column(s) V3", fixed = TRUE)
})

test_that("a column without a name is named by its position", {
  mixed <- cbind(x[, 1:2], b = x[, 3])
  model <- sail(mixed, y, e, identity, nlambda = 4)
  expect_identical(model$vnames, c("V1", "V2", "b"))
  expect_equal(predict(model, mixed, e), predict(model))
  expect_error(predict(model, mixed[, 3:1], e), "lacks the column(s) V1", fixed = TRUE)
})
