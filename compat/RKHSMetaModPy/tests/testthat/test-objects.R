test_that("a class that R knows nothing of is reached in three lines", {
  runs <- data.frame(a = 1:12 / 12, b = (1:12 * 5) %% 12 / 12)
  unfitted <- python("KrigingRegressor", kernel = c("gaussian", "matern"), trend = 1)
  model <- python_changed(unfitted, "fit", runs, 2 * runs$a)
  expect_named(python_member(model, "trend_"), c("1", "a", "b"), ignore.order = TRUE)
  expect_equal(python_member(model, "predict", runs, return_std = TRUE)[[1]], 2 * runs$a, tolerance = 1e-4)
  expect_s3_class(python_member(model, "predict_terms", runs), "data.frame")
  expect_error(python_member(unfitted, "predict", runs), "not fitted")
})
