# analyze(). R gathers the columns, and Python checks them and does the work.

analyze <- function(X, ...) {
  UseMethod("analyze")
}

analyze.default <- function(X, y, inputs = NULL, method = "auto", ..., na.action = na.omit, input_groups = NULL,
                            level = 0.95, missing = NULL, groups = NULL, noise_variance = NULL, dependence = NULL,
                            over = NULL, verbose = FALSE, seed = 0) {
  call <- matched_call("analyze")
  source <- label(substitute(X))
  as_call_of("analyze", {
    refuse_others(...)
    if (inherits(y, "formula")) refuse("the formula comes first: analyze(", deparse1(y), ", data)")
    X <- as_inputs(X)
    missing <- failure_codes(missing)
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
    omission <- if (identical(match.fun(na.action), stats::na.exclude)) "exclude" else "omit"
    gathered(lapply(found, new_analysis, X, over, omission, list(source = source, call = call)))
  })
}

analyze.formula <- function(formula, data = NULL, ..., subset = NULL, groups = NULL, noise_variance = NULL) {
  call <- matched_call("analyze")
  given <- substitute(list(data = data, subset = subset, groups = groups, noise_variance = noise_variance))
  as_call_of("analyze", {
    options <- list(...)
    runs <- read_formula(formula, data, given, names(options[["inputs"]]))
    if (length(failure_codes(options[["missing"]])) && any(vapply(output_expressions(formula), is_transform, NA))) {
      refuse("missing cannot be told apart once the formula has transformed the output: set the failed runs to NA")
    }
    found <- analyze.default(
      runs$X, runs$y, ...,
      groups = runs$in_data("groups"), noise_variance = runs$in_data("noise_variance")
    )
    origin <- list(source = label(given$data), call = call, formula = runs$formula, predictors = runs$predictors)
    gathered(lapply(each(found), utils::modifyList, origin))
  })
}

# Returns the codes in `missing` other than NA, which always marks a failed run; or NULL if there are none.
failure_codes <- function(missing) {
  codes <- missing[!is.na(missing)]
  if (length(codes)) codes
}

is_transform <- function(expression) {
  is.call(expression) && !deparse1(expression[[1]]) %in% c("$", "[", "[[")
}

omits <- function(na.action) {
  action <- match.fun(na.action)
  if (!any(vapply(c(stats::na.omit, stats::na.exclude, stats::na.fail), identical, NA, action))) {
    refuse("na.action must be na.omit, na.exclude or na.fail")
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
