# analyze(). R gathers the columns, and Python checks them and does the work.

analyze <- function(X, ...) {
  UseMethod("analyze")
}

analyze.default <- function(X, y, inputs = NULL, method = "auto", ..., na.action = na.omit, input_groups = NULL,
                            level = 0.95, missing = NULL, groups = NULL, noise_variance = NULL, dependence = NULL,
                            over = NULL, verbose = FALSE, seed = 0) {
  source <- label(substitute(X))
  as_call_of("analyze", {
    refuse_others(...)
    if (inherits(y, "formula")) refuse("the formula comes first: analyze(", deparse1(y), ", data)")
    X <- as_inputs(X)
    outputs <- if (is.null(over)) number_outputs(y, missing) else curve_outputs(y)
    options <- list(
      inputs = encode_inputs(name_inputs(inputs, names(X))), method = as_plain(method),
      dropna = as_plain(omits(na.action)), input_groups = encode_input_groups(input_groups, names(X)),
      level = as_plain(level), missing = as_plain(missing), verbose = as_plain(isTRUE(verbose)),
      groups = if (!is.null(groups)) beside(groups, X, "groups"),
      noise_variance = noise_variance, dependence = encode_dependence(dependence),
      over = encode_over(over), random_state = as_plain(seed)
    )
    tables <- lapply(outputs$tables, beside, X, "y")
    found <- run("analysis.analyze", list(
      as_frame(X), as_dict(tables, "y"), as_dict(outputs$outcomes, "y"), as_dict(options, "options")
    ))
    gathered(lapply(found, new_analysis, X, over, source))
  })
}

analyze.formula <- function(formula, data = NULL, ..., subset = NULL, groups = NULL, noise_variance = NULL) {
  given <- substitute(list(data = data, subset = subset, groups = groups, noise_variance = noise_variance))
  as_call_of("analyze", {
    if (is.matrix(data)) data <- as.data.frame(data)
    frame <- stats::model.frame(input_terms(formula, data), data, na.action = stats::na.pass)
    in_data <- function(name) eval(given[[name]], data, environment(formula))
    rows <- in_data("subset")
    rows <- if (is.null(rows)) TRUE else stats::na.omit(stats::setNames(seq_len(nrow(frame)), row.names(frame))[rows])
    take <- function(x) if (NROW(x) != nrow(frame)) x else if (is.null(dim(x))) x[rows] else x[rows, , drop = FALSE]
    if (is.call(formula[[2]]) && identical(formula[[2]][[1]], quote(cbind))) {
      # cbind() would turn a factor into its codes, and beside words a number into a word.
      parts <- as.list(formula[[2]])[-1]
      y <- as_columns(stats::setNames(lapply(parts, eval, data, environment(formula)), labels_of(parts)), "y")
    } else {
      parts <- list(formula[[2]])
      y <- frame[1]
    }
    if (!is.null(list(...)[["missing"]]) && any(vapply(parts, is_transform, NA))) {
      refuse("missing cannot be told apart once the formula has transformed the output: set the failed runs to NA")
    }
    result <- analyze.default(
      take(frame[-1]), take(y), ...,
      groups = take(in_data("groups")), noise_variance = take(in_data("noise_variance"))
    )
    gathered(lapply(each(result), utils::modifyList, list(source = label(given$data), predictors = predictors(frame))))
  })
}

# The response and each variable that the formula keeps. Interactions are found whether or not it lists them.
input_terms <- function(formula, data) {
  terms <- stats::terms(formula, data = data)
  if (!attr(terms, "response") || !length(labels(terms)) || length(attr(terms, "offset"))) {
    refuse("the formula must have an output, inputs and no offset, as in y ~ a + b or y ~ .")
  }
  variables <- as.list(attr(terms, "variables"))[-1]
  kept <- variables[-1][rowSums(attr(terms, "factors"))[-1] > 0]
  formula[[3]] <- Reduce(function(left, right) call("+", left, right), kept)
  formula
}

# What makes the inputs from new data. Plain columns need nothing, so the formula's environment is then not kept.
predictors <- function(frame) {
  terms <- stats::delete.response(attr(frame, "terms"))
  is_plain <- vapply(as.list(attr(terms, "variables"))[-1], is.symbol, NA) & !vapply(frame[-1], is.matrix, NA)
  if (!all(is_plain)) terms
}

is_transform <- function(expression) {
  is.call(expression) && !deparse1(expression[[1]]) %in% c("$", "[", "[[")
}

label <- function(expression) {
  if (is.language(expression)) deparse1(expression, nlines = 1) else "R"
}

labels_of <- function(expressions) {
  labels <- vapply(expressions, label, "")
  if (is.null(names(expressions))) labels else ifelse(nzchar(names(expressions)), names(expressions), labels)
}

refuse_others <- function(...) {
  if (...length()) {
    refuse("unused argument(s): ", toString(labels_of(as.list(substitute(list(...)))[-1])))
  }
}

omits <- function(na.action) {
  action <- match.fun(na.action)
  if (!any(vapply(c(stats::na.omit, stats::na.exclude, stats::na.fail), identical, NA, action))) {
    refuse("na.action must be na.omit or na.fail. na.exclude counts as na.omit")
  }
  !identical(action, stats::na.fail)
}

# As in glm(), the chance that is modelled is that of TRUE, or of a factor's second level.
number_outputs <- function(y, missing) {
  y <- as_columns(y, "y")
  outcomes <- Filter(Negate(is.null), lapply(y, function(column) {
    levels <- if (is.factor(column) || is.logical(column)) levels(factor(column))
    if (length(levels) == 2 && !any(levels %in% missing)) levels[2]
  }))
  y[names(outcomes)] <- Map(`==`, y[names(outcomes)], outcomes)
  list(tables = list(y = y), outcomes = outcomes)
}

# One table of curves, or a list of them by output. A data frame's one column may hold a matrix.
curve_outputs <- function(y) {
  are_several <- is.list(y) && all(vapply(y, function(table) length(dim(table)) == 2, NA))
  list(tables = if (are_several) as.list(y) else list(y = y), outcomes = list())
}

encode_input_groups <- function(groups, columns) {
  if (!is.list(groups)) {
    return(as_plain(if (is.null(names(groups))) groups else groups[columns]))
  }
  members <- function(keys) as_plain(strings(if (is.numeric(keys)) columns[keys] else keys))
  as_dict(lapply(groups, members), "input_groups")
}

encode_dependence <- function(dependence) {
  if (is.data.frame(dependence)) {
    as_frame(as_columns(dependence, "dependence"))
  } else if (is.matrix(dependence)) {
    dependence
  } else {
    as_plain(dependence)
  }
}

encode_over <- function(over) {
  if (inherits(over, c("Date", "POSIXt"))) {
    list(seconds = as.double(as.POSIXct(over)))
  } else if (inherits(over, "difftime")) {
    as.double(over)
  } else {
    unname(over)
  }
}
