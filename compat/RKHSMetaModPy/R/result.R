# What analyze() returns, and its methods. A result is a plain list: its model is the text of a saved file.

# `omission` is the class of the runs that were left out, and `origin` has the fields that say where the data came from.
new_analysis <- function(fields, X, over, omission, origin) {
  fields$na.action <- left_out_runs(fields$is_used, X, omission)
  fields$is_used <- NULL
  if (!is.null(over)) {
    fields$over <- over
    fields$pointwise$point <- over[fields$pointwise$point]
    fields$points <- cbind(point = unname(over), fields$points)
  }
  structure(c(fields, list(X = X), origin), class = "rkhs_analysis")
}

# One result as it is, and several as a list by output.
gathered <- function(results) {
  if (length(results) == 1) {
    return(results[[1]])
  }
  structure(results, names = vapply(results, `[[`, "", "output", USE.NAMES = FALSE), class = "rkhs_analyses")
}

each <- function(x) {
  if (inherits(x, "rkhs_analysis")) list(x) else unclass(x)
}

print.rkhs_analysis <- function(x, ...) {
  warnings <- if (length(x$warnings)) paste(", and", length(x$warnings), "warning(s)")
  hint <- paste0("summary() shows the interactions and the input laws", warnings, ".")
  show_paragraphs(c(x$paragraphs[1:2], if (!is.na(x$q2)) hint))
  invisible(x)
}

summary.rkhs_analysis <- function(object, ...) {
  as_call_of("summary", refuse_others(...))
  fields <- setdiff(names(object), c("saved", "X", "predictors", "observed", "predicted", "effects"))
  structure(unclass(object)[fields], class = "summary.rkhs_analysis")
}

print.summary.rkhs_analysis <- function(x, ...) {
  show_paragraphs(x$paragraphs)
  invisible(x)
}

show_paragraphs <- function(paragraphs) {
  writeLines(paste(paragraphs, collapse = "\n\n"))
}

# What a row stands for, in each of a result's tables that has row names.
table_keys <- c(
  indices = "input", dependent = "input", terms = "term", input_groups = "group", dependent_groups = "group"
)

# data.frame() passes stringsAsFactors to every method.
as.data.frame.rkhs_analysis <- function(x, row.names = NULL, optional = FALSE, ..., which = "indices",
                                        stringsAsFactors = FALSE) {
  as_call_of("as.data.frame", {
    refuse_others(...)
    if (isTRUE(row.names %in% names(x))) refuse("name the table's argument: which = \"", row.names, "\"")
    require_table(x, which, c(names(table_keys), "pointwise", "points"))
  })
  table <- x[[which]]
  if (which %in% names(table_keys)) {
    keys <- data.frame(row.names(table), stringsAsFactors = stringsAsFactors)
    table <- cbind(stats::setNames(keys, table_keys[[which]]), table)
  }
  row.names(table) <- row.names
  table
}

require_table <- function(x, which, choices) {
  choices <- Filter(function(name) !is.null(x[[name]]), choices)
  if (!(is.character(which) && isTRUE(which %in% choices))) {
    refuse("for this result, `which` must be one of ", toString(choices))
  }
}

confint.rkhs_analysis <- function(object, parm, level = object$level, ...) {
  as_call_of("confint", {
    refuse_others(...)
    require_level(object, level)
    table <- if (is.null(object$dependent)) object$indices else cbind(object$dependent, object$indices)
    inputs <- row.names(table)
    if (!missing(parm)) inputs <- chosen(inputs, parm, "parm")
    kinds <- sub("_low$", "", grep("_low$", names(table), value = TRUE))
    ends <- function(end) unlist(table[inputs, paste0(kinds, end)], use.names = FALSE)
    matrix(c(ends("_low"), ends("_high")), ncol = 2, dimnames = list(
      paste0(rep(kinds, each = length(inputs)), "[", inputs, "]"),
      paste(format(50 * (1 + c(-1, 1) * level), trim = TRUE, digits = 3), "%")
    ))
  })
}

require_level <- function(result, level) {
  if (!isTRUE(all.equal(level, result$level))) {
    refuse("these intervals have the level ", result$level, ". For another, call analyze() with level = ", level)
  }
}

# Some of `inputs`, by name or by number.
chosen <- function(inputs, keys, argument) {
  found <- stats::setNames(inputs, inputs)[keys]
  if (anyNA(found) || !length(found)) refuse(argument, " must name or number some of the inputs: ", toString(inputs))
  unname(found)
}

write_report <- function(x, file) {
  as_call_of("write_report", {
    if (!inherits(x, c("rkhs_analysis", "rkhs_analyses"))) refuse("x must be a result of analyze()")
    if (!(is.character(file) && length(file) == 1 && !is.na(file))) refuse("file must be the name of one file")
    if (grepl("[.](pdf|docx?|xlsx?|csv|png)$", file, TRUE)) refuse("the report is a web page: end its name in .html")
    results <- unname(lapply(each(x), as_saved))
    run("analysis.write_report", list(results, each(x)[[1]]$source, path.expand(file)))
    invisible(file)
  })
}

# Several outputs.

print.rkhs_analyses <- function(x, ...) {
  print(unclass(x))
  invisible(x)
}

summary.rkhs_analyses <- function(object, ...) {
  lapply(object, summary, ...)
}

as.data.frame.rkhs_analyses <- function(x, row.names = NULL, optional = FALSE, ...) {
  table <- do.call(rbind, lapply(x, function(one) cbind(output = one$output, as.data.frame(one, ...))))
  row.names(table) <- row.names
  table
}

confint.rkhs_analyses <- function(object, parm, level = object[[1]]$level, ...) {
  if (missing(parm)) parm <- TRUE
  lapply(object, stats::confint, parm, level, ...)
}
