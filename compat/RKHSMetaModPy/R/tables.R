# Users' tables, as data frames of plain columns and as the nodes that carry those to Python.

is_column <- function(x) {
  is.numeric(x) || is.logical(x) || is.character(x) || is.factor(x)
}

# A matrix, alone or as a column, gives a column for each of its own. Those with no name are numbered after `stem`.
as_columns <- function(x, argument, stem = argument) {
  if (is.null(x) || length(dim(x)) > 2 || !(is.list(x) || is.atomic(x))) {
    refuse(argument, " must be a data frame, a matrix or a vector; got an object of class ", class(x)[1])
  }
  columns <- spread(x, stem)
  if (!length(columns) || any(lengths(columns) != length(columns[[1]]))) {
    refuse(argument, " must have at least one column, and all of the same length")
  }
  if (!all(usable <- vapply(columns, is_column, NA))) {
    refuse(
      "the column ", names(columns)[!usable][1], " of ", argument, " has the class ", class(columns[!usable][[1]])[1],
      ". Give numbers, words, factors or logical values; as.numeric() converts a date."
    )
  }
  if (anyDuplicated(names(columns))) {
    refuse(argument, " has more than one column named ", names(columns)[duplicated(names(columns))][1])
  }
  rows <- if (is.data.frame(x)) attr(x, "row.names") else rownames(x)
  if (is.null(rows) || anyDuplicated(rows) || anyNA(rows)) rows <- seq_along(columns[[1]])
  structure(columns, class = "data.frame", row.names = rows)
}

as_inputs <- function(X) {
  as_columns(X, "X", if (is.atomic(X) && NCOL(X) == 1) "x1" else "x")
}

spread <- function(x, stem) {
  if (!is.matrix(x) && (!is.list(x) || (is.object(x) && !is.data.frame(x)))) {
    return(stats::setNames(list(unname(x)), stem))
  }
  parts <- if (is.matrix(x)) lapply(seq_len(ncol(x)), function(j) x[, j]) else as.list(x)
  labels <- if (is.matrix(x)) colnames(x) else names(x)
  numbered <- if (length(parts) == 1) stem else paste0(stem, seq_along(parts))
  labels <- if (is.null(labels)) numbered else ifelse(is.na(labels) | !nzchar(labels), numbered, labels)
  unlist(unname(Map(spread, parts, labels)), recursive = FALSE)
}

as_node <- function(kind, ...) {
  structure(list(kind = kind, ...), class = "rkhsmetamod_node")
}

# What reticulate converts by itself: a scalar, or a list of them.
as_plain <- function(x) {
  # reticulate would turn NA into TRUE, a large negative number or the word "NA". Python refuses NaN by name.
  if (is.atomic(x) && anyNA(x)) x <- if (is.numeric(x) || is.logical(x)) as.double(x) else refuse("a name is NA")
  if (!is.null(x)) as_node("plain", data = if (is.factor(x)) as.character(x) else x)
}

as_dict <- function(x, argument) {
  if (length(x) && (is.null(names(x)) || !all(nzchar(names(x))) || anyDuplicated(names(x)))) {
    refuse("each entry of ", argument, " must have a name of its own")
  }
  as_node("dict", data = unname(lapply(x, encode)), names = strings(names(x)))
}

# `x` is from as_columns().
as_frame <- function(x) {
  rows <- attr(x, "row.names")
  rows <- if (identical(rows, seq_along(rows))) list() else if (is.character(rows)) strings(rows) else as.list(rows)
  as_node("frame", data = unname(lapply(x, encode_column)), names = strings(names(x)), rows = rows)
}

encode_column <- function(x) {
  if (is.numeric(x) || is.logical(x)) {
    return(list(kind = "double", data = .Call(C_as_bytes, as.double(x))))
  }
  labels <- factor(x, exclude = c(NA, "")) # read.csv() gives "" for an empty cell among words
  list(
    kind = if (is.factor(x)) "factor" else "character", data = .Call(C_as_bytes, as.integer(labels)),
    levels = strings(levels(labels))
  )
}

# `x` as a node, with the row names of `runs`, whose rows it must have.
beside <- function(x, runs, argument) {
  x <- as_columns(x, argument)
  if (nrow(x) != nrow(runs)) {
    refuse(argument, " has ", nrow(x), " row(s), but there are ", nrow(runs), " runs")
  }
  as_frame(structure(x, row.names = attr(runs, "row.names")))
}
