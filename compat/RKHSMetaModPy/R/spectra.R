# `Kv$kv` is a plain list, whose vectors are filled when they are read (src/deferred.c).
#
# All the vectors of one Kv share a recipe: an environment with the arguments of calc_Kv, which save() therefore
# writes once. Python's object cannot be saved, so it is kept apart, and made again from the recipe if need be.

handles <- new.env(parent = emptyenv())

deferred_spectra <- function(made) {
  recipe <- list2env(made$recipe, envir = new.env(parent = emptyenv()))
  lockEnvironment(recipe, bindings = TRUE)
  keep_handle(recipe, made$handle)
  n <- nrow(recipe$X)
  sapply(made$groups, simplify = FALSE, function(group) {
    list(
      Evalues = .Call(C_deferred_new, list(recipe, group, "Evalues", as.double(n)), NULL),
      Q = .Call(C_deferred_new, list(recipe, group, "Q", n^2), c(n, n))
    )
  })
}

address <- function(recipe) {
  .Call(C_address, recipe)
}

keep_handle <- function(recipe, handle) {
  handles[[address(recipe)]] <- handle
  reg.finalizer(recipe, drop_handle)
}

drop_handle <- function(recipe) {
  rm(list = address(recipe), envir = handles)
}

handle_of <- function(recipe) {
  key <- address(recipe)
  if (is.null(handles[[key]])) {
    arguments <- list(recipe$X, recipe$kernel, recipe$Dmax, recipe$correction, FALSE, recipe$tol)
    # Its warnings were given when the Kv was first made.
    keep_handle(recipe, suppressWarnings(run("spectra.calc_Kv", arguments, NULL))$handle)
  }
  handles[[key]]
}

# The recipe and the group of list(Evalues, Q) if both are as calc_Kv made them, or else NULL.
spectrum_source <- function(x) {
  if (!identical(names(x), c("Evalues", "Q"))) {
    return(NULL)
  }
  values <- .Call(C_deferred_source, x[[1]])
  vectors <- .Call(C_deferred_source, x[[2]])
  if (identical(values[[3]], "Evalues") && identical(vectors[1:3], c(values[1:2], "Q"))) values
}

encode_spectrum <- function(source) {
  list(kind = "spectrum", data = handle_of(source[[1]]), group = source[[2]])
}

# Called from C.
read_deferred <- function(source) {
  spectrum <- structure(encode_spectrum(source), class = "rkhsmetamod_node")
  run("spectra.read", list(spectrum, source[[3]]), NULL)
}
