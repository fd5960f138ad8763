test_that("a campaign in ranges keeps each input's type, and goes on after saveRDS", {
  inputs <- list(heat = c(20, 80), metal = c("Pd", "Ni"), stir = c(TRUE, FALSE), layers = c(1, 2, 4))
  start <- campaign(inputs, maximize = FALSE)
  settings <- ask(start, 4)
  expect_identical(vapply(settings, class, ""), c(heat = "numeric", metal = "factor", stir = "logical", layers = "numeric"))
  search <- tell(start, settings, c(3, 1, NA, 2), failed = c(FALSE, FALSE, TRUE, FALSE))
  expect_identical(nrow(start$history), 0L)
  expect_equal(search$history, cbind(settings, y = c(3, 1, NA, 2)))
  expect_output(print(search), "least result.*4 run\\(s\\) so far, of which 1 failed")
  saveRDS(search, path <- tempfile())
  expect_identical(callr::r(function(path) RKHSMetaModPy::ask(readRDS(path)), list(path), timeout = 120), ask(search))
  expect_identical(nrow(tell(search, list(heat = 30, metal = "Ni", stir = TRUE, layers = 2), failed = TRUE)$history), 5L)
  expect_error(tell(search, settings[1, ], NA), "failed = TRUE")
  expect_error(tell(search, settings[-1], 1:4), "X lacks the column(s) heat", fixed = TRUE)
  expect_warning(best(start), "Keep what tell() returns", fixed = TRUE)
})

set.seed(1)
recipes <- as.data.frame(matrix(runif(120), 30))
truth <- 5 * recipes$V2 - 3 * recipes$V4

test_that("candidates are rows, which count from 1", {
  search <- campaign(candidates = recipes, X = recipes[1:6, ], y = truth[1:6], belief = "sparse", prior_probability = c(V2 = 1))
  search <- tell(tell(search, 7:8, truth[7:8]), recipes[30, ], truth[30])
  expect_identical(search$history, data.frame(candidate = c(1:8, 30L), y = truth[c(1:8, 30)]))
  expect_identical(best(search), recipes[which.max(truth), ])
  expect_identical(ask(search, exclude = 2:30), recipes[1, ])
  expect_equal(unname(predict(search)), truth, tolerance = 0.02)
  expect_equal(summary(search)$slopes, c(V1 = 0, V2 = 5, V3 = 0, V4 = -3), tolerance = 0.02)
  expect_error(tell(search, 0, 1), "row numbers from 1 to 30")
  expect_error(campaign(recipes), "campaign(candidates = )", fixed = TRUE)
  expect_error(campaign(candidates = recipes, beleif = "sparse"), "unused argument: beleif")
})

test_that("a belief may be a result of analyze, or have the terms that are named", {
  model <- analyze(recipes[1:15, ], truth[1:15], c(0, 1), method = "kriging")
  expect_identical(best(campaign(candidates = recipes, belief = model)), recipes[which.max(truth), ])
  additive <- campaign(candidates = recipes, X = recipes, y = truth, belief = "additive", terms = list(2, "V4"))
  expect_named(summary(additive)$probabilities, c("V2", "V4"))
})

test_that("a plain number is refused if it could be a value or another row", {
  search <- campaign(candidates = data.frame(t = c(1, 2, 4, 8, 16)))
  expect_error(tell(search, 4, 5), "list(t = values). For rows of the campaign s, write s$candidates[rows", fixed = TRUE)
  expect_error(tell(search, 16, 5), "could be values of t or row numbers")
  expect_identical(tell(search, list(t = 4), 5)$history$candidate, 3L)
  expect_identical(tell(search, search$candidates[4, , drop = FALSE], 5)$history$candidate, 4L)
  expect_identical(tell(search, 2, 5)$history$candidate, 2L)
})

test_that("errors count rows and settings from 1", {
  search <- campaign(candidates = recipes, belief = "linear")
  expect_error(tell(search, 1:3, c(1, 2, NA)), "row\\(s\\) 3($|[.;])")
  expect_error(tell(search, 1:30, rep(NA, 30)), "row\\(s\\) 1, 2, [0-9, ]+ and [0-9]+ more($|[.;])")
  expect_error(tell(search, rbind(recipes[1, ], 0.5), 1:2), "setting(s) 2 match no candidate", fixed = TRUE)
})
