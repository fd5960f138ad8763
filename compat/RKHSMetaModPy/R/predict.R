# Predictions from a result of analyze(), and its fitted values and residuals.

predict.rkhs_analysis <- function(object, newdata = NULL, se.fit = FALSE, ..., interval = "none",
                                  level = object$level) {
  as_call_of("predict", {
    refuse_others(...)
    interval <- one_of(interval, c("none", "confidence", "prediction"))
    X <- if (is.null(newdata)) object$X else new_inputs(object, newdata)
    with_errors <- is_true(se.fit) || interval != "none"
    parts <- run("analysis.predict", list(as_saved(object), as_frame(X), as_plain(with_errors)))
    parts <- lapply(parts, label_runs, row.names(X), object$over)
    if (interval != "none") parts$fit <- with_interval(object, parts, interval, level)
    if (se.fit) parts else parts$fit
  })
}

predict.rkhs_analyses <- function(object, newdata = NULL, se.fit = FALSE, ...) {
  found <- lapply(object, stats::predict, newdata, se.fit, ...)
  if (!isTRUE(se.fit)) {
    return(by_output(found))
  }
  list(fit = by_output(lapply(found, `[[`, "fit")), se.fit = by_output(lapply(found, `[[`, "se.fit")))
}

# Joins the outputs' vectors, matrices or arrays along a further dimension.
by_output <- function(parts) {
  if (is.null(dim(parts[[1]]))) do.call(cbind, parts) else simplify2array(parts)
}

# Names a vector's entries, or a matrix's rows, after the runs. A curve's columns are named after its points.
label_runs <- function(values, runs, over) {
  values[is.nan(values)] <- NA
  if (is.matrix(values)) structure(values, dimnames = list(runs, as.character(over))) else stats::setNames(values, runs)
}

# Returns the predictions and the ends of their normal intervals, as fit, lwr and upr along a further dimension.
with_interval <- function(object, parts, interval, level) {
  if (!(is.numeric(level) && isTRUE(level > 0 & level < 1))) refuse("level must be one number between 0 and 1")
  is_chance <- !is.null(object$outcome)
  variance <- parts$se.fit^2
  if (interval == "prediction") {
    if (is_chance) refuse("a new run's outcome has no interval. For that of its chance, use interval = \"confidence\"")
    noise <- python("analysis.mean_noise", as_saved(object)) # for a curve, one at each point
    variance <- variance + rep(unname(noise), each = NROW(variance))
  }
  margin <- stats::qnorm((1 + level) / 2) * sqrt(variance)
  ends <- list(lwr = parts$fit - margin, upr = parts$fit + margin)
  if (is_chance) ends <- lapply(ends, function(end) pmin(pmax(end, 0), 1))
  by_output(c(list(fit = parts$fit), ends))
}

# Returns `newdata` as the columns of `object$X`. They are matched by name, or by position if they have none.
new_inputs <- function(object, newdata, argument = "newdata") {
  wanted <- names(object$X)
  if (!is.null(object$predictors)) {
    if (is.matrix(newdata)) newdata <- as.data.frame(newdata)
    newdata <- stats::model.frame(object$predictors, newdata, na.action = stats::na.pass)
    renamed <- name_basis_columns(newdata)
    # A result of release 1.1.0 knows the columns of poly() by their bare numbers.
    if (all(wanted %in% names(as_columns(renamed, argument)))) newdata <- renamed
  } else if (is.atomic(newdata) && is.null(dim(newdata))) {
    newdata <- if (length(wanted) > 1) t(newdata) else as.matrix(unname(newdata))
  } else if (is.list(newdata)) {
    newdata <- newdata[intersect(names(newdata), wanted)]
  }
  if (is.matrix(newdata) && is.null(colnames(newdata))) {
    if (ncol(newdata) != length(wanted)) refuse(argument, " has ", ncol(newdata), " column(s), not ", length(wanted))
    colnames(newdata) <- wanted
  }
  X <- if (length(newdata)) as_columns(newdata, argument)
  if (length(absent <- setdiff(wanted, names(X)))) refuse(argument, " lacks the column(s) ", toString(absent))
  X <- X[wanted]
  are_factors <- vapply(object$X, is.factor, NA)
  X[are_factors] <- lapply(X[are_factors], factor)
  X
}

fitted.rkhs_analysis <- function(object, type = "response", ...) {
  as_call_of("fitted", {
    refuse_others(...)
    stats::napredict(object$na.action, fitted_at_used_runs(object, type))
  })
}

residuals.rkhs_analysis <- function(object, type = "response", ...) {
  as_call_of("residuals", {
    refuse_others(...)
    stats::naresid(object$na.action, unname(object$observed) - fitted_at_used_runs(object, type))
  })
}

fitted.rkhs_analyses <- function(object, ...) {
  by_output(lapply(with_all_runs(object), stats::fitted, ...))
}

residuals.rkhs_analyses <- function(object, ...) {
  by_output(lapply(with_all_runs(object), stats::residuals, ...))
}

# Each output keeps its own runs. Returns the results as if made with na.exclude, so that their rows line up.
with_all_runs <- function(results) {
  lapply(results, function(result) {
    result$na.action <- left_out_runs(is_used(result), result$X, "exclude")
    result
  })
}

# Returns the model's predictions at the runs that it was fitted to, or for the type "cv" those of cross-validation.
fitted_at_used_runs <- function(object, type) {
  object$X <- object$X[is_used(object), , drop = FALSE]
  if (one_of(type, c("response", "cv")) == "cv") {
    return(label_runs(object$predicted, row.names(object$X), object$over))
  }
  stats::predict(object)
}

# Returns whether each row of `object$X` was used in the fit.
is_used <- function(object) {
  if (!is.null(object$na.action)) {
    return(!seq_len(nrow(object$X)) %in% object$na.action)
  }
  # Either no run was left out, or the result is from release 1.1.0, which only counted them.
  is_complete <- stats::complete.cases(object$X)
  if (sum(is_complete) != object$n_runs) {
    refuse("this result is from a release that did not record which runs it left out. Call analyze() again")
  }
  is_complete
}

# Returns the rows that were not used, in the form that stats::naresid() reads: NULL if there are none.
left_out_runs <- function(is_used, X, class) {
  if (!all(is_used)) structure(which(!is_used), names = row.names(X)[!is_used], class = class)
}
