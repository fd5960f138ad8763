# R's values to and from the nodes that cross to Python: list(kind, data, ...).
# Numbers cross as bytes, because older releases of reticulate cannot convert the arrays of NumPy 2.

encode <- function(x) {
  if (is.null(x)) {
    return(list(kind = "null"))
  }
  if (inherits(x, "rkhsmetamod_node")) {
    return(unclass(x))
  }
  if (is.data.frame(x)) {
    return(encode_frame(x))
  }
  if (is.list(x)) {
    return(encode_list(x))
  }
  if (is.numeric(x) || is.logical(x)) {
    labels <- if (is.null(dim(x))) list(names(x)) else dimnames(x)
    return(list(
      kind = "double", data = .Call(C_as_bytes, if (is.object(x)) as.double(x) else x), dim = as.list(dim(x)),
      labels = unname(lapply(labels, strings))
    ))
  }
  if (is.character(x) || is.factor(x)) {
    return(list(kind = "character", data = strings(x)))
  }
  # Python refuses this text wherever it needs the value, and names the argument.
  encode(paste("an object of class", class(x)[1]))
}

strings <- function(x) {
  as.list(enc2utf8(as.character(x)))
}

encode_frame <- function(x) {
  usable <- vapply(x, function(column) is.numeric(column) || is.logical(column), NA)
  if (all(usable)) encode(as.matrix(x)) else encode(paste("other values in column(s)", toString(names(x)[!usable])))
}

encode_list <- function(x) {
  source <- spectrum_source(x)
  if (is.null(source)) {
    list(kind = "list", data = unname(lapply(x, encode)), names = strings(names(x)))
  } else {
    encode_spectrum(source)
  }
}

decode <- function(node) {
  if (node$kind %in% c("handle", "null")) {
    return(node$data)
  }
  if (node$kind == "frame") {
    columns <- stats::setNames(lapply(node$data, decode), as.character(node$names))
    rows <- if (length(node$rows)) as.character(node$rows) else seq_along(columns[[1]])
    return(structure(columns, class = "data.frame", row.names = rows))
  }
  x <- switch(node$kind,
    list = lapply(node$data, decode),
    character = as.character(node$data),
    as.vector(readBin(node$data, "double", length(node$data) / 8), node$kind)
  )
  if (!is.null(node$dim)) {
    dim(x) <- as.integer(node$dim)
  }
  if (!is.null(node$dimnames)) {
    dimnames(x) <- lapply(node$dimnames, as.character)
  }
  if (!is.null(node$names)) {
    names(x) <- as.character(node$names)
  }
  x
}
