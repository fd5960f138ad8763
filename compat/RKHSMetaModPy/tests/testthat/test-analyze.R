# The variances of the three terms are 1, 2 and 1.
inputs <- list(load = c(0, 2), `wall width` = law("norm", 5, 0.5), "m\u00e9tal" = c("30", "1"))
if (!l10n_info()$`UTF-8`) names(inputs)[3] <- "metal"
simulate <- function(runs) sqrt(3) * runs[[1]] + sqrt(8) * runs[[2]] + 2 * (runs[[3]] == "1")
runs <- design(inputs, 24)
runs <- cbind(runs, run = 1:24, stress = replace(simulate(runs), 3, NA))
printed <- capture.output(
  dropped <- expect_warning(result <- analyze(stress ~ . - run, runs, inputs = inputs, verbose = TRUE), "left out")
)
quickly <- function(...) analyze(..., method = "kriging")

test_that("repeats give the Q2 that the noise allows", {
  set.seed(1)
  X <- data.frame(a = rep(seq(0, 1, length.out = 10), 6))
  noisy <- quickly(X, 2 * X$a + stats::rnorm(60, sd = 0.5))
  expect_true(noisy$q2_ceiling > 0.4 && noisy$q2_ceiling < 0.85)
  expect_null(noisy$q2_new_design)
})

test_that("a formula gives the indices, as tables and as text", {
  expect_identical(as.data.frame(result)[1], data.frame(input = names(inputs)))
  expect_equal(as.data.frame(result)$S1, c(0.25, 0.5, 0.25), tolerance = 1e-3)
  expect_identical(c(result$n_runs, result$n_dropped), c(23L, 1L))
  expect_identical(conditionCall(dropped)[[1]], quote(analyze))
  expect_match(printed[c(1, length(printed))], "Fitting +(0|100)%")
  expect_output(print(result), "wall width +0.500")
  expect_output(print(summary(result)), "wall width: norm(mean = 5, sd = 0.5)", fixed = TRUE)
  wanted <- unname(as.matrix(result$indices[c(2, 2), c("S1_low", "S1_high")]))
  wanted[2, ] <- unlist(result$indices[2, c("ST_low", "ST_high")])
  dimnames(wanted) <- list(c("S1[wall width]", "ST[wall width]"), c("2.5 %", "97.5 %"))
  expect_identical(confint(result, "wall width"), wanted)
  expect_error(confint(result, level = 0.9), "call analyze() with level = 0.9", fixed = TRUE)
})

test_that("the progress is printed as the folds are fitted", {
  # The output must be no polynomial, since an exact one needs no folds.
  lines <- capture.output(invisible(analyze(1:12 / 12, sin(1:12 / 2), verbose = TRUE)))
  expect_gt(length(lines), 3)
})

test_that("the seed decides the folds", {
  held_out <- function(...) quickly(runs[1:2], sin(3 * runs$load), ...)$predicted
  expect_identical(held_out(seed = 0), held_out())
  expect_false(identical(held_out(seed = 1), held_out()))
  expect_error(held_out(seed = -1), "^seed must be a whole number, at least 0; got -1")
})

test_that("predictions match columns by name, and pass NA on", {
  new <- design(inputs, 4, seed = 1)
  new$load[2] <- NA
  found <- predict(result, cbind(rev(new), day = Sys.Date()), se.fit = TRUE)
  expect_equal(found$fit, setNames(simulate(new), 1:4), tolerance = 1e-4)
  expect_identical(unname(found$se.fit < 0.01), c(TRUE, NA, TRUE, TRUE))
  new[[3]] <- as.numeric(as.character(new[[3]]))
  expect_identical(predict(result, unname(as.matrix(new))), found$fit)
  expect_equal(unname(predict(result)), simulate(runs), tolerance = 1e-4)
  expect_error(predict(result, new[1]), "newdata lacks the column(s) wall width", fixed = TRUE)
  expect_error(predict(result, new, type = "terms"), "unused argument(s): type", fixed = TRUE)
})

test_that("plots and the report show the inputs", {
  words <- words_in(plot(result, inputs = 2:1, main = "Beam"))
  expect_identical(intersect(words, c("Beam", "stress", "load", "wall width")), c("load", "wall width", "Beam"))
  expect_true(all(c("load", "Effect on stress", "30") %in% words_in(plot(result, "effects"))))
  expect_true("stress: Q2 = 1.0000" %in% words_in(plot(result, "predicted")))
  expect_error(plot(result, "pointwise"), "must be one of indices, effects")
  page <- readLines(write_report(result, tempfile()), encoding = "UTF-8", warn = FALSE)
  expect_match(paste(page, collapse = ""), "stress depends most on wall width")
  expect_error(write_report(result, file.path(tempfile(), "page.html")), "No such file", class = "rkhsmetamod_error")
})

test_that("a saved result predicts in a new process, and in its forks", {
  saveRDS(result, path <- tempfile())
  found <- callr::r(function(path) {
    library(RKHSMetaModPy)
    predict_saved <- function(...) predict(readRDS(path), se.fit = TRUE)
    c(list(predict_saved()), parallel::mclapply(1:2, predict_saved, mc.cores = 1 + (.Platform$OS.type == "unix")))
  }, list(path), timeout = 120)
  expect_equal(found, rep(list(predict(result, se.fit = TRUE)), 3))
})

test_that("several outputs, transforms, subsets and outcomes follow R's conventions", {
  table <- data.frame(a = exp(runs$load), b = runs$`wall width`, batch = rep(1:12, 2), y = runs$load)
  table$test <- factor(ifelse(table$y > 1, "fail", "pass"), c("pass", "fail"))
  both <- suppressWarnings(quickly(cbind(twice = 2 * y, test) ~ log(a) * b, table, subset = batch > 1, groups = batch))
  expect_identical(lapply(both, `[[`, "n_runs"), list(twice = 22L, test = 22L))
  expect_identical(both$test$outcome, "fail")
  expect_identical(as.data.frame(both)$input, rep(c("log(a)", "b"), 2))
  found <- predict(both, data.frame(a = exp(c(0.3, 1.7)), b = 5))
  expect_equal(unname(round(found, 1)[, "twice"]), c(0.6, 3.4))
  expect_equal(unname(round(found[, "test"])), 0:1)
  expect_named(confint(both, 1), c("twice", "test"))
})

test_that("dependent inputs have the Shapley effects of the closed form", {
  X <- unname(as.matrix(design(rep(list(law("norm")), 3), 30)))
  tied <- matrix(c(1, 0, 0, 0, 1, 0.5, 0, 0.5, 1), 3)
  found <- quickly(X, X[, 1] + X[, 2], law("norm"), dependence = tied, input_groups = list(tied = 2:3))
  expect_equal(found$dependent$shapley, c(0.5, 0.4375, 0.0625), tolerance = 0.02)
  expect_equal(found$input_groups["tied", "S1"], 0.5, tolerance = 0.01)
  expect_identical(rownames(confint(found, 3)), paste0(c("shapley", "full", "unique", "S1", "ST"), "[x3]"))
  expect_true("Shapley" %in% words_in(plot(found)))
})

test_that("curves have indices at each point, and predictions with errors", {
  table <- design(list(a = c(0, 1), b = c(0, 1)), 20)
  share <- c(1, 0, 0.25, 0.5, 0.75)
  curve <- function(table) outer(table$a, 1 - share) + outer(table$b, share)
  table$level <- curve(table)
  days <- as.Date("2020-01-01") + 4 * share
  found <- analyze(level ~ a + b, table, inputs = c(0, 1), over = days)
  along <- found$pointwise[found$pointwise$input == "b", ]
  expect_identical(along$point, days)
  expect_equal(along$S1, share^2 / (share^2 + (1 - share)^2), tolerance = 0.02)
  new <- data.frame(a = 0.2, b = 0.7)
  predicted <- predict(found, new, se.fit = TRUE)
  expect_equal(predicted$fit, curve(new), tolerance = 1e-3, ignore_attr = TRUE)
  expect_identical(dimnames(predicted$se.fit), list("1", as.character(days)))
  expect_true(all(c("a", "b", "level") %in% words_in(plot(found))))
  expect_true("Mean level" %in% words_in(plot(found, "effects")))
})

test_that("errors speak R, and name R's rows", {
  error <- expect_error(analyze(stress ~ load, runs, na.action = na.fail), class = "rkhsmetamod_error")
  expect_match(conditionMessage(error), "row(s) 3. Pass na.action = na.omit", fixed = TRUE)
  expect_identical(conditionCall(error), quote(analyze(stress ~ load, runs, na.action = na.fail)))
  expect_error(analyze(replace(runs$load, 7, "n/a"), runs$run), "'n/a' in row(s) 7. If", fixed = TRUE)
  expect_error(analyze(runs[1:2], 1:5), "y has 5 row(s), but there are 24 runs", fixed = TRUE)
  expect_error(analyze(run ~ ., cbind(runs, day = Sys.Date())), "column day of X has the class Date")
  expect_error(analyze(run ~ load, runs, metod = "rkhs"), "unused argument(s): metod", fixed = TRUE)
  expect_error(analyze(run ~ load, runs, inputs = list(lode = 0:1)), "'lode', which is not an input")
  expect_error(analyze(~load, runs), "must have an output")
  expect_error(analyze(runs, run ~ load), "the formula comes first")
})

test_that("what would be misread is refused, and an empty cell is a gap", {
  expect_error(quickly(log(stress) ~ load, runs, missing = 1), "set the failed runs to NA")
  expect_error(quickly(stress ~ load, runs, inputs = list(load = c(mean = 1, sd = 2))), "write law()", fixed = TRUE)
  expect_error(as.data.frame(result, "terms"), "which = ")
  expect_error(write_report(result, "report.pdf"), "web page")
  blank <- data.frame(metal = c("", rep(c("Ni", "Pd"), 4)), y = c(9, rep(1:2, 4) + 1:8 / 100))
  expect_error(quickly(y ~ metal, blank, na.action = na.fail), "X has a missing")
})
