# hierarchical(): Bach's hierarchical kernel learning, by Python's HierarchicalKernelRegressor or its classifier.

hierarchical <- function(X, ...) {
  UseMethod("hierarchical")
}

hierarchical.default <- function(X, y, inputs = NULL, ..., lambda = NULL, nlambda = NULL, nfolds = 5, groups = NULL) {
  call <- matched_call("hierarchical")
  as_call_of("hierarchical", {
    require_named(...)
    if (inherits(y, "formula")) refuse("the formula comes first: hierarchical(", deparse1(y), ", data)")
    if (!is.null(lambda) && !is.null(nlambda)) refuse("give lambda or nlambda, not both")
    if (!is.null(nlambda)) require_count(nlambda, "nlambda", least = 2)
    require_count(nfolds, "nfolds", least = 2)
    X <- as_inputs(X)
    response <- read_response(y, nrow(X), has_classes = NA)
    estimator <- python(
      if (is.null(response$classes)) "HierarchicalKernelRegressor" else "HierarchicalKernelClassifier",
      lambdas = if (is.null(lambda)) nlambda else as.list(unname(lambda)), cv = nfolds,
      inputs = encode_inputs(name_inputs(inputs, names(X))), ...
    )
    model <- python_changed(
      estimator, "fit", X, as_plain(response$values), groups = if (!is.null(groups)) beside(groups, X, "groups")
    )
    runs <- list(X = X, y = response$values, classes = response$classes, call = call)
    structure(c(selection_of(model, names(X)), runs, model), class = "rkhs_hierarchical")
  })
}

hierarchical.formula <- function(formula, data = NULL, ..., subset = NULL, groups = NULL) {
  call <- matched_call("hierarchical")
  given <- substitute(list(subset = subset, groups = groups))
  as_call_of("hierarchical", {
    runs <- read_formula(formula, data, given, names(list(...)[["inputs"]]))
    model <- hierarchical.default(runs$X, runs$y, ..., groups = runs$in_data("groups"))
    model[c("call", "formula", "predictors")] <- list(call, runs$formula, runs$predictors)
    model
  })
}

# Returns the fields that say what the fitted `model` selected, by the names of the `inputs`.
selection_of <- function(model, inputs) {
  field <- function(name) python_member(model, name)
  named <- function(positions) inputs[as.integer(positions) + 1] # Python counts from 0
  labels <- vapply(field("selected_kernels_"), function(positions) kernel_label(named(positions)), "")
  list(
    selected = named(field("selected_inputs_")),
    kernels = data.frame(kernel = labels, weight = field("kernel_weights_")),
    lambda = field("lambda_"), beta = field("beta_"), dual_gap = field("dual_gap_"), cv = field("cv_results_")
  )
}

# A kernel lists each input as often as its level. Returns "a^2:b" for c("a", "a", "b"), and "1" for the constant.
kernel_label <- function(inputs) {
  if (!length(inputs)) {
    return("1")
  }
  levels <- rle(inputs)
  paste0(levels$values, ifelse(levels$lengths > 1, paste0("^", levels$lengths), ""), collapse = ":")
}

predict.rkhs_hierarchical <- function(object, newdata = NULL, type = "response", ...) {
  as_call_of("predict", {
    refuse_others(...)
    has_classes <- !is.null(object$classes)
    type <- one_of(type, c("response", "link", if (has_classes) "class" else "terms"))
    X <- if (is.null(newdata)) object$X else new_inputs(object, newdata)
    is_complete <- stats::complete.cases(X)
    if (type == "terms") {
      # If no row is complete, a training run supplies the terms' names.
      rows <- if (any(is_complete)) X[is_complete, , drop = FALSE] else object$X[1, , drop = FALSE]
      terms <- as.matrix(python_member(object, "predict_terms", rows))
      terms <- terms[match(seq_len(nrow(X)), which(is_complete)), , drop = FALSE]
      rownames(terms) <- row.names(X)
      return(structure(terms, constant = python_member(object, "intercept_")))
    }
    link <- stats::setNames(rep(NA_real_, nrow(X)), row.names(X))
    method <- if (has_classes) "decision_function" else "predict"
    if (any(is_complete)) link[is_complete] <- python_member(object, method, X[is_complete, , drop = FALSE])
    on_scale(link, type, object$classes)
  })
}

fitted.rkhs_hierarchical <- function(object, ...) {
  as_call_of("fitted", refuse_others(...))
  stats::predict(object)
}

residuals.rkhs_hierarchical <- function(object, ...) {
  as_call_of("residuals", refuse_others(...))
  object$y - stats::predict(object)
}

nobs.rkhs_hierarchical <- function(object, ...) {
  nrow(object$X)
}

print.rkhs_hierarchical <- function(x, ...) {
  writeLines(c(
    paste0("Hierarchical kernel learning on ", nrow(x$X), " runs, with lambda = ", signif(x$lambda, 3), "."),
    if (!is.null(x$classes)) paste0("The chance of ", x$classes[2], " is modelled."),
    strwrap(paste0(length(x$selected), " of ", ncol(x$X), " inputs are selected: ", toString(x$selected)), exdent = 2),
    "", "The kernels with the largest weights:"
  ))
  print(heaviest_kernels(x), row.names = FALSE, ...)
  invisible(x)
}

plot.rkhs_hierarchical <- function(x, ...) {
  kernels <- heaviest_kernels(x)
  as_call_of("plot", {
    refuse_unless_graphical(...)
    with_defaults(graphics::dotchart, list(
      x = rev(kernels$weight), labels = rev(kernels$kernel), xlim = c(0, max(kernels$weight)), pch = 19,
      xlab = "Weight of the kernel"
    ), ...)
  })
  invisible(x)
}

heaviest_kernels <- function(model) {
  utils::head(model$kernels[order(-model$kernels$weight), ], most_bars)
}
