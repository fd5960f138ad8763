# One output that is a number or one of two classes, as sail() and hierarchical() take it.

# Returns a list with the output's `values`, and its two `classes` or NULL. The second class has the value 1, and the
# first 0. If `has_classes` is NA, an output has classes unless it is numeric.
read_response <- function(y, n_rows, has_classes) {
  y <- as_columns(y, "y")
  if (ncol(y) != 1 || nrow(y) != n_rows) refuse("y must have one value for each of the ", n_rows, " rows")
  y <- y[[1]]
  require_complete(y, "y")
  if (is.na(has_classes)) has_classes <- !is.numeric(y)
  if (!has_classes) {
    if (!is.numeric(y)) refuse("y must be numeric. For two classes, give family = \"binomial\"")
    return(list(values = as.double(y)))
  }
  classes <- sort(unique(y))
  if (is.factor(classes)) classes <- droplevels(classes)
  if (length(classes) != 2) refuse("y must have two classes; it has ", length(classes))
  list(values = as.double(y == classes[2]), classes = classes)
}

require_complete <- function(x, argument) {
  is_bad <- as.matrix(if (is.numeric(x)) !is.finite(x) else is.na(x))
  if (any(is_bad)) {
    rows <- toString(which(rowSums(is_bad) > 0), width = 60)
    refuse(argument, " has a missing or infinite value in row(s) ", rows, ". Leave those rows out")
  }
}

# Turns predictions, which for two classes are log-odds, into the `type` "link", "response" or "class".
on_scale <- function(link, type, classes) {
  if (is.null(classes) || type == "link") {
    return(link)
  }
  if (type == "response") {
    return(stats::plogis(link))
  }
  likelier <- classes[1 + (as.vector(link) > 0)]
  if (is.matrix(link)) array(as.vector(likelier), dim(link), dimnames(link)) else stats::setNames(likelier, names(link))
}
