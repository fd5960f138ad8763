# Reading a formula and its data frame, for analyze() and hierarchical().

# Returns a list with the inputs `X` and the outputs `y` of the rows that `subset` keeps; `in_data`, which evaluates one
# of the unevaluated arguments `given` among the data's columns and keeps the same rows; the `formula`, with its dot
# written out; and the `predictors`. `declared` names the inputs that the user has given a law.
read_formula <- function(formula, data, given, declared = NULL) {
  if (is.matrix(data)) data <- as.data.frame(data)
  plain <- input_terms(formula, data, declared)
  frame <- stats::model.frame(plain, data, na.action = stats::na.pass)
  evaluate <- function(expression) eval(expression, data, environment(formula))
  rows <- evaluate(given[["subset"]])
  rows <- if (is.null(rows)) TRUE else stats::na.omit(stats::setNames(seq_len(nrow(frame)), row.names(frame))[rows])
  take <- function(x) if (NROW(x) != nrow(frame)) x else if (is.null(dim(x))) x[rows] else x[rows, , drop = FALSE]
  y <- frame[1]
  if (is_cbind(formula[[2]])) {
    # cbind() would turn a factor into its codes, and beside words a number into a word.
    parts <- output_expressions(formula)
    y <- as_columns(stats::setNames(lapply(parts, evaluate), labels_of(parts)), "y")
  }
  terms <- predictors(frame)
  if (is.null(terms)) environment(plain) <- globalenv() # or saveRDS() would write all the caller's variables
  list(
    X = take(name_basis_columns(frame[-1])), y = take(y), formula = plain, predictors = terms,
    in_data = function(name) take(evaluate(given[[name]]))
  )
}

is_cbind <- function(expression) {
  is.call(expression) && identical(expression[[1]], quote(cbind))
}

output_expressions <- function(formula) {
  if (is_cbind(formula[[2]])) as.list(formula[[2]])[-1] else list(formula[[2]])
}

# Returns the formula as the output and a sum of inputs. Interactions are found whether or not it lists them.
input_terms <- function(formula, data, declared) {
  terms <- stats::terms(formula, data = data)
  if (!attr(terms, "response") || !length(labels(terms)) || length(attr(terms, "offset"))) {
    refuse("the formula must have an output, inputs and no offset, as in y ~ a + b or y ~ .")
  }
  variables <- as.list(attr(terms, "variables"))[-1]
  kept <- variables[-1][rowSums(attr(terms, "factors"))[-1] > 0]
  formula[[3]] <- sum_of(without_run_identifiers(kept, data, named = c(all.vars(formula), declared)))
  formula
}

sum_of <- function(expressions) {
  Reduce(function(left, right) call("+", left, right), expressions)
}

# Returns the `variables`, less those that a dot brought in and that only number or name the runs.
without_run_identifiers <- function(variables, data, named) {
  is_identifier <- vapply(variables, function(variable) {
    name <- if (is.symbol(variable)) as.character(variable)
    length(name) && !name %in% named && identifies_runs(name, data)
  }, NA)
  if (all(is_identifier)) {
    return(variables)
  }
  for (variable in variables[is_identifier]) {
    name <- deparse1(variable, backtick = TRUE)
    caution(
      "The column ", name, " only identifies the runs, so it is no input. Write ~ . - ", name,
      " to say so, or ~ . + ", name, " to keep it."
    )
  }
  variables[!is_identifier]
}

identifies_runs <- function(name, data) {
  column <- data[[name]]
  if (!is_column(column) || !is.null(dim(column)) || anyNA(column) || anyDuplicated(column)) {
    return(FALSE)
  }
  if (is.numeric(column) && any(column != round(column))) {
    return(FALSE)
  }
  python("columns.is_run_identifier", name, as_plain(strings(column)), is_first = name == names(data)[1])
}

# poly() and bs() only number their columns. Returns the frame with those named as lm() would: "poly(a, 2)1".
name_basis_columns <- function(frame) {
  for (name in names(frame)) {
    labels <- colnames(frame[[name]])
    if (length(labels) && all(grepl("^[0-9.]+$", labels))) colnames(frame[[name]]) <- paste0(name, labels)
  }
  frame
}

# Returns the terms that make the inputs from new data, or NULL if the inputs are plain columns.
predictors <- function(frame) {
  terms <- stats::delete.response(attr(frame, "terms"))
  is_plain <- vapply(as.list(attr(terms, "variables"))[-1], is.symbol, NA) & !vapply(frame[-1], is.matrix, NA)
  if (!all(is_plain)) terms
}

# Returns the call of the method that calls this, as update() can repeat it: under the generic's `name`.
matched_call <- function(name) {
  call <- match.call(sys.function(sys.parent()), sys.call(sys.parent()), envir = parent.frame(2))
  call[[1]] <- as.name(name)
  call
}
