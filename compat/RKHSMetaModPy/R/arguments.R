# Checks of users' arguments. Each is for use within as_call_of().

# Refuses whatever a method's dots have caught, so that no argument is ignored.
refuse_others <- function(...) {
  if (...length()) {
    refuse("unused argument(s): ", toString(labels_of(as.list(substitute(list(...)))[-1])))
  }
}

# A plot's dots are for graphical parameters. Base graphics would pass over any other argument, at best with a warning.
refuse_unless_graphical <- function(...) {
  require_named(...)
  functions <- c(graphics::plot.default, graphics::barplot.default, graphics::dotchart)
  arguments <- unlist(lapply(functions, function(f) names(formals(f))))
  known <- c(names(graphics::par()), setdiff(arguments, "type"))
  unknown <- setdiff(names(list(...)), known)
  if (length(unknown)) refuse("unused argument(s): ", toString(unknown))
}

# Returns the one of `choices` that `value` names or abbreviates. As in match.arg(), all of them stand for the first.
one_of <- function(value, choices, argument = deparse1(substitute(value))) {
  if (identical(value, choices)) {
    return(choices[1])
  }
  found <- if (is.character(value) && length(value) == 1) pmatch(value, choices) else NA
  if (is.na(found)) refuse(argument, " must be one of ", toString(dQuote(choices, FALSE)))
  choices[found]
}

# Returns `value`, which must be TRUE or FALSE.
is_true <- function(value) {
  if (!isTRUE(value) && !isFALSE(value)) refuse(deparse1(substitute(value)), " must be TRUE or FALSE")
  value
}

require_count <- function(value, argument, least = 1) {
  if (!(is.numeric(value) && isTRUE(is.finite(value) & value >= least & value == round(value)))) {
    refuse(argument, " must be a whole number, at least ", least)
  }
}

label <- function(expression) {
  if (is.language(expression)) deparse1(expression, nlines = 1) else "R"
}

labels_of <- function(expressions) {
  labels <- vapply(expressions, label, "")
  if (is.null(names(expressions))) labels else ifelse(nzchar(names(expressions)), names(expressions), labels)
}
