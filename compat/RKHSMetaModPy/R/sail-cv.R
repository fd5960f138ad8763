# cv.sail(): chooses sail's lambda by cross-validation, with the arguments and the fields of the R package sail 0.1.0.

measure_names <- c(
  mse = "Mean-Squared Error", deviance = "Deviance", class = "Misclassification Error", auc = "AUC",
  mae = "Mean Absolute Error"
)

cv.sail <- function(x, y, e, ..., weights = NULL, lambda = NULL,
                    type.measure = c("mse", "deviance", "class", "auc", "mae"), nfolds = 10, foldid = NULL,
                    grouped = TRUE, keep = FALSE, parallel = FALSE) {
  call <- match.call()
  has_measure <- !missing(type.measure)
  as_call_of("cv.sail", {
    settings <- sail_settings(...)
    if (is_true(parallel)) refuse("parallel = TRUE is not supported: the folds are fitted one after another")
    measure <- if (has_measure) one_of(type.measure, names(measure_names)) else "deviance"
    if (!is_true(grouped) && measure == "auc") refuse("type.measure = \"auc\" needs grouped = TRUE")
    is_true(keep)
    foldid <- read_folds(foldid, nfolds, NROW(x))
    fit <- sail(x, y, e, ..., weights = weights, lambda = lambda)
    fit$call <- call
    if (is.null(fit$classes)) {
      if (measure %in% c("class", "auc")) refuse("type.measure = \"", measure, "\" needs family = \"binomial\"")
      if (measure == "deviance") measure <- "mse"
    }
    held_out <- held_out_predictions(fit, foldid, settings)
    error <- mean_and_error(measure, held_out, fit$y, !is.null(fit$classes), if (grouped) foldid else seq_along(foldid))

    # The larger an AUC, the better. Lambda falls along the path, so the first that qualifies is the largest.
    badness <- if (measure == "auc") -error$mean else error$mean
    least <- which.min(badness)
    within_one_se <- which(badness <= badness[least] + error$se[least])[1]
    structure(c(
      list(
        lambda = fit$lambda, cvm = error$mean, cvsd = error$se, cvup = error$mean + error$se,
        cvlo = error$mean - error$se, nzero = fit$dfbeta + fit$dfalpha + fit$dfenviron, name = measure_names[measure],
        sail.fit = fit, lambda.min = fit$lambda[least], lambda.1se = fit$lambda[within_one_se], call = call
      ),
      if (keep) list(fit.preval = held_out, foldid = foldid)
    ), class = "rkhs_cv_sail")
  })
}

# Returns the arguments for sail() under their full names.
sail_settings <- function(...) {
  require_named(...)
  settings <- list(...)
  full_names <- names(formals(sail))[pmatch(names(settings), names(formals(sail)))]
  if (anyNA(full_names)) refuse("unused argument(s): ", toString(names(settings)[is.na(full_names)]))
  stats::setNames(settings, full_names)
}

# Returns each row's fold. By default R's generator draws them, so set.seed() repeats them.
read_folds <- function(foldid, nfolds, n_rows) {
  if (is.null(foldid)) {
    require_count(nfolds, "nfolds", least = 3)
    if (nfolds > n_rows) refuse("nfolds is ", nfolds, ", but there are only ", n_rows, " rows")
    return(sample(rep_len(seq_len(nfolds), n_rows)))
  }
  if (length(foldid) != n_rows || anyNA(foldid) || length(unique(foldid)) < 3) {
    refuse("foldid must put each of the ", n_rows, " rows in one of at least 3 folds")
  }
  foldid
}

# Returns each row's prediction, or log-odds, from the fit that left out its fold, with a column for each lambda.
# Each fold learns its own knots and means, and follows the whole of the path of `fit`.
held_out_predictions <- function(fit, foldid, settings) {
  settings[c("fdev", "dfmax")] <- list(0, NULL)
  settings$lambda <- if (any(fit$lambda > 0)) fit$lambda # lambda is 0 alone if no penalised term can enter
  predictions <- matrix(NA_real_, fit$nobs, fit$nlambda, dimnames = list(rownames(fit$x), names(fit$a0)))
  fit_rows <- function(rows, ...) sail(fit$x[rows, , drop = FALSE], fit$y[rows], fit$e[rows], ...)
  for (test in split(seq_along(foldid), foldid, drop = TRUE)) {
    if (!is.null(fit$classes) && length(unique(fit$y[-test])) < 2) {
      refuse("a fold has only one class to train on. Give a foldid that spreads each class over the folds")
    }
    fold <- do.call(fit_rows, c(list(rows = -test), settings))
    coefficients <- coefficients_at(fold, NULL)[, seq_len(fit$nlambda), drop = FALSE]
    predictions[test, ] <- sail_design(fold, fit$x[test, , drop = FALSE], fit$e[test]) %*% coefficients
  }
  predictions
}

# Returns the `mean` of a measure at each lambda and its standard error `se`, from its values on the `sets` of rows.
# Each set counts in proportion to its size.
mean_and_error <- function(measure, link, y, has_classes, sets) {
  rows <- split(seq_along(y), sets, drop = TRUE)
  scores <- do.call(rbind, lapply(rows, function(set) score(measure, link[set, , drop = FALSE], y[set], has_classes)))
  shares <- lengths(rows) / length(y)
  average <- colSums(shares * scores)
  variance <- colSums(shares * sweep(scores, 2, average)^2)
  list(mean = unname(average), se = unname(sqrt(variance / (length(rows) - 1))))
}

# Returns a measure for each column of the predictions `link`. With two classes, those are log-odds and y is 0 or 1.
score <- function(measure, link, y, has_classes) {
  response <- if (has_classes) stats::plogis(link) else link
  switch(measure,
    mse = colMeans((y - response)^2),
    mae = colMeans(abs(y - response)),
    deviance = -2 * colMeans(stats::plogis((2 * y - 1) * link, log.p = TRUE)),
    class = colMeans((link > 0) != y),
    auc = apply(link, 2, area_under_curve, y)
  )
}

# Returns the chance that a row of class 1 scores above one of class 0, by the Mann-Whitney sum of ranks.
area_under_curve <- function(scores, y) {
  n_ones <- sum(y)
  n_zeros <- length(y) - n_ones
  if (!n_ones || !n_zeros) refuse("a fold has only one class, and so no AUC. Lower nfolds, or give foldid")
  (sum(rank(scores)[y == 1]) - n_ones * (n_ones + 1) / 2) / (n_ones * n_zeros)
}

predict.rkhs_cv_sail <- function(object, newx, newe, s = c("lambda.1se", "lambda.min"), ...) {
  as_call_of("predict", predict.rkhs_sail(object$sail.fit, newx, newe, s = chosen_lambda(object, s), ...))
}

coef.rkhs_cv_sail <- function(object, s = c("lambda.1se", "lambda.min"), ...) {
  as_call_of("coef", stats::coef(object$sail.fit, s = chosen_lambda(object, s), ...))
}

chosen_lambda <- function(object, s) {
  if (is.numeric(s)) s else object[[one_of(s, c("lambda.1se", "lambda.min"))]]
}

print.rkhs_cv_sail <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  steps <- match(c(x$lambda.min, x$lambda.1se), x$lambda)
  cat("Call: ", deparse1(x$call, nlines = 3), "\n\nMeasure: ", x$name, "\n\n", sep = "")
  print(data.frame(
    Lambda = x$lambda[steps], Measure = x$cvm[steps], SE = x$cvsd[steps], Terms = x$nzero[steps],
    row.names = c("lambda.min", "lambda.1se")
  ), digits = digits, ...)
  writeLines(c("", strwrap(paste("Terms at lambda.1se:", toString(x$sail.fit$active[[steps[2]]])), exdent = 2)))
  invisible(x)
}
