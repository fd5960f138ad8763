# What analyze() returns, and its methods. A result is a plain list: its model is the text of a saved file.

new_analysis <- function(fields, X, over, source) {
  if (!is.null(over)) {
    fields$over <- over
    fields$pointwise$point <- over[fields$pointwise$point]
    fields$points <- cbind(point = unname(over), fields$points)
  }
  structure(c(fields, list(X = X, source = source)), class = "rkhs_analysis")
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

as.data.frame.rkhs_analysis <- function(x, row.names = NULL, optional = FALSE, ..., which = "indices") {
  keys <- c(indices = "input", dependent = "input", terms = "term", input_groups = "group", dependent_groups = "group")
  as_call_of("as.data.frame", {
    if (isTRUE(row.names %in% names(x))) refuse("name the table's argument: which = \"", row.names, "\"")
    require_table(x, which, c(names(keys), "pointwise", "points"))
  })
  table <- x[[which]]
  if (which %in% names(keys)) {
    table <- cbind(stats::setNames(data.frame(row.names(table)), keys[[which]]), table)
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
    if (!isTRUE(all.equal(level, object$level))) {
      refuse("these intervals have the level ", object$level, ". For another, call analyze() with level = ", level)
    }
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

# Some of `inputs`, by name or by number.
chosen <- function(inputs, keys, argument) {
  found <- stats::setNames(inputs, inputs)[keys]
  if (anyNA(found) || !length(found)) refuse(argument, " must name or number some of the inputs: ", toString(inputs))
  unname(found)
}

predict.rkhs_analysis <- function(object, newdata = NULL, se.fit = FALSE, ...) {
  as_call_of("predict", {
    refuse_others(...)
    X <- if (is.null(newdata)) object$X else new_inputs(object, newdata)
    parts <- lapply(run("analysis.predict", list(object$saved, as_frame(X), as_plain(isTRUE(se.fit)))), function(part) {
      part[is.nan(part)] <- NA
      if (!is.matrix(part)) {
        return(stats::setNames(part, row.names(X)))
      }
      structure(part, dimnames = list(row.names(X), as.character(object$over)))
    })
    if (isTRUE(se.fit)) parts else parts$fit
  })
}

# Columns are matched by name, or by position if they have none.
new_inputs <- function(object, newdata) {
  wanted <- names(object$X)
  if (!is.null(object$predictors)) {
    if (is.matrix(newdata)) newdata <- as.data.frame(newdata)
    newdata <- stats::model.frame(object$predictors, newdata, na.action = stats::na.pass)
  } else if (is.atomic(newdata) && is.null(dim(newdata))) {
    newdata <- if (length(wanted) > 1) t(newdata) else as.matrix(unname(newdata))
  } else if (is.list(newdata)) {
    newdata <- newdata[intersect(names(newdata), wanted)]
  }
  if (is.matrix(newdata) && is.null(colnames(newdata))) {
    if (ncol(newdata) != length(wanted)) refuse("newdata has ", ncol(newdata), " column(s), not ", length(wanted))
    colnames(newdata) <- wanted
  }
  X <- if (length(newdata)) as_columns(newdata, "newdata")
  if (length(absent <- setdiff(wanted, names(X)))) refuse("newdata lacks the column(s) ", toString(absent))
  X <- X[wanted]
  are_factors <- vapply(object$X, is.factor, NA)
  X[are_factors] <- lapply(X[are_factors], factor)
  X
}

write_report <- function(x, file) {
  as_call_of("write_report", {
    if (!inherits(x, c("rkhs_analysis", "rkhs_analyses"))) refuse("x must be a result of analyze()")
    if (!(is.character(file) && length(file) == 1 && !is.na(file))) refuse("file must be the name of one file")
    if (grepl("[.](pdf|docx?|xlsx?|csv|png)$", file, TRUE)) refuse("the report is a web page: end its name in .html")
    saved <- as_plain(unname(lapply(each(x), `[[`, "saved")))
    run("analysis.write_report", list(saved, each(x)[[1]]$source, path.expand(file)))
    invisible(file)
  })
}

# Several outputs.

print.rkhs_analyses <- function(x, ...) {
  print(unclass(x))
  invisible(x)
}

summary.rkhs_analyses <- function(object, ...) {
  lapply(object, summary)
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

predict.rkhs_analyses <- function(object, newdata = NULL, se.fit = FALSE, ...) {
  found <- lapply(object, stats::predict, newdata, se.fit, ...)
  joined <- function(parts) if (is.matrix(parts[[1]])) simplify2array(parts) else do.call(cbind, parts)
  if (!isTRUE(se.fit)) {
    return(joined(found))
  }
  list(fit = joined(lapply(found, `[[`, "fit")), se.fit = joined(lapply(found, `[[`, "se.fit")))
}
