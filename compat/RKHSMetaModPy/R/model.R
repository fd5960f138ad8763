# The generics of stats that describe a result of analyze() as a model, or fit it again.

nobs.rkhs_analysis <- function(object, ...) {
  object$n_runs
}

nobs.rkhs_analyses <- function(object, ...) {
  vapply(object, stats::nobs, 0L)
}

# A result that was not made from a formula gets one from the names of its outputs and inputs.
formula.rkhs_analysis <- function(x, ...) {
  as_call_of("formula", refuse_others(...))
  results <- each(x)
  first <- results[[1]]
  if (!is.null(first[["formula"]])) {
    return(first[["formula"]])
  }
  outputs <- unname(lapply(results, function(result) as.name(result$output)))
  left <- if (length(outputs) > 1) as.call(c(quote(cbind), outputs)) else outputs[[1]]
  right <- if (is.null(first$predictors)) sum_of(lapply(names(first$X), as.name)) else first$predictors[[2]]
  stats::as.formula(call("~", left, right), env = globalenv())
}

terms.rkhs_analysis <- function(x, ...) {
  stats::terms(stats::formula(x), ...)
}

getCall.rkhs_analysis <- function(x, ...) {
  each(x)[[1]][["call"]]
}

update.rkhs_analysis <- function(object, formula., ..., evaluate = TRUE) {
  caller <- parent.frame()
  changes <- match.call(expand.dots = FALSE)$...
  call <- stats::getCall(object)
  as_call_of("update", {
    if (is.null(call)) refuse("this result is from a release that did not record its call. Call analyze() again")
    if (sum(nzchar(names(changes))) < length(changes)) refuse("the arguments to change must have names")
    if (!missing(formula.)) {
      if (is.null(call[["formula"]])) refuse("this result was not made from a formula. Change X or y instead")
      call$formula <- stats::update(stats::formula(object), formula.)
      # A formula of plain columns did not keep its environment, in which `subset` and `groups` may have variables.
      if (identical(environment(call$formula), globalenv())) environment(call$formula) <- caller
    }
  })
  arguments <- as.list(call)
  for (name in names(changes)) arguments[[name]] <- changes[[name]] # NULL removes an argument
  call <- as.call(arguments)
  if (evaluate) eval(call, list(analyze = analyze), caller) else call
}

coef.rkhs_analysis <- function(object, ...) {
  as_call_of("coef", {
    refuse_others(...)
    trend <- python("analysis.trend", as_saved(object))
    if (is.null(trend)) {
      refuse("only the methods kriging and lasso-kriging have coefficients. For the indices, use as.data.frame()")
    }
    trend
  })
}

coef.rkhs_analyses <- function(object, ...) {
  lapply(object, stats::coef, ...)
}
