# design(): where to run the simulator.

design <- function(inputs, n, X = NULL, y = NULL, seed = 0) {
  as_call_of("design", {
    if (is.null(X)) {
      require_law_for_each(inputs)
      if (!is.null(y)) refuse("y needs X, the inputs of the same runs")
      inputs <- name_inputs(inputs, paste0("x", seq_along(inputs)))
    } else {
      is_unnamed <- is.null(colnames(X)) && !is.null(names(inputs)) && length(inputs) == NCOL(X)
      X <- as_inputs(X)
      if (is_unnamed && !inherits(inputs, "rkhs_law")) names(X) <- names(inputs)
      inputs <- name_inputs(inputs, names(X))
    }
    runs <- python("design", encode_inputs(inputs), n, X, if (!is.null(y)) beside(y, X, "y"), random_state = seed)
    runs[] <- lapply(names(runs), function(name) like(runs[[name]], inputs[[name]], X[[name]]))
    runs
  })
}

# Words become a factor, with its levels in the order of the first of `law` and `column` that has them all.
like <- function(values, law, column) {
  if (is.logical(values) || is.logical(column) || is.logical(unlist(law))) {
    return(as.logical(values))
  }
  if (is.numeric(values)) {
    return(as.double(values))
  }
  orders <- list(if (is.factor(law)) levels(law) else unlist(law), levels(column), sort(unique(c(values, column))))
  factor(values, Find(function(levels) all(values %in% levels), orders))
}
