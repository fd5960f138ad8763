# The general way from R to the Python package. inst/python/rkhsmetamod_bridge/objects.py is the other end.
#
# R never holds a live Python object. One that can be saved comes back as list(saved = <the text of its file>), so
# whatever R builds around it survives saveRDS(). A new function needs only these helpers, and no Python of its own:
#
#   ridge <- function(X, y, ...) as_call_of("ridge", {
#     model <- python_changed(python("RKHSRegressor", ...), "fit", as_inputs(X), y)
#     c(model, list(variances = python_member(model, "term_variances_")))
#   })

# Returns what the public Python function or class `name` gives for these arguments. A name such as "sail.fit_path" is
# that of a function in the bridge's own modules. The dots keep users' arguments from matching `.name` by its start.
python <- function(.name, ...) {
  run("objects.call_function", c(list(as_plain(.name)), python_arguments(...)))
}

# Returns an attribute of a saved object, or the result of its method. `.name` may be a path, such as "model.trend_".
python_member <- function(.object, .name, ...) {
  run("objects.member", c(list(as_saved(.object), as_plain(.name)), python_arguments(...)))
}

# Returns a saved object as it is after a method that changes it, such as `fit` or `tell`.
python_changed <- function(.object, .name, ...) {
  run("objects.changed", c(list(as_plain(.object$saved), as_plain(.name)), python_arguments(...)))
}

# Marks a list with the field `saved` to arrive in Python as the object that it holds.
as_saved <- function(object) {
  if (!is.character(object[["saved"]])) refuse("this object has lost its field `saved`, which holds its model")
  as_node("saved", data = object[["saved"]])
}

# Returns two nodes: the arguments that have no name, and those that have one.
python_arguments <- function(...) {
  given <- list(...)
  labels <- if (is.null(names(given))) character(length(given)) else names(given)
  keywords <- given[nzchar(labels)]
  if (anyDuplicated(names(keywords))) {
    refuse(names(keywords)[duplicated(names(keywords))][1], " is given twice, or has another name in R: see the help")
  }
  list(to_python(unname(given[!nzchar(labels)])), as_dict(lapply(keywords, to_python), "the arguments"))
}

# Returns the node of the Python value that an R user would mean by `x`.
#
# A data frame stays one, and a matrix becomes an array. A list or a vector becomes a dict if it has names, and
# otherwise a list. A vector of length one becomes a scalar; as.list() keeps it a list.
to_python <- function(x) {
  if (is.null(x) || inherits(x, "rkhsmetamod_node") || is.matrix(x)) {
    return(x)
  }
  if (is.data.frame(x)) {
    return(as_frame(as_columns(x, "a table")))
  }
  if (!is.list(x) && !is_column(x)) {
    refuse("an object of class ", class(x)[1], " cannot be an argument here")
  }
  if (!is.null(names(x))) {
    return(as_dict(lapply(x, to_python), "a named list or vector"))
  }
  if (is.list(x) || length(x) != 1) {
    return(as_node("list", data = lapply(lapply(x, to_python), encode), names = list()))
  }
  # R users write 5 for 5L, and Python's counts must be integers.
  is_whole <- is.double(x) && isTRUE(x == round(x) && abs(x) <= .Machine$integer.max)
  as_plain(if (is_whole) as.integer(x) else x)
}

# Further arguments are handed to Python by name. One without a name would silently fill another parameter.
require_named <- function(...) {
  if (sum(nzchar(names(list(...)))) < ...length()) refuse("further arguments must have names")
}
