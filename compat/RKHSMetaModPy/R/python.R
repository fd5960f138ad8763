# Starting Python, and calling it as if it were R.

state <- new.env(parent = emptyenv())

# Calls `name` in inst/python/rkhsmetamod_bridge.py. Its errors and warnings become conditions of `call`.
run <- function(name, arguments, call = sys.call(sys.parent())) {
  force(call)
  # The caller's arguments may draw random numbers, so they are evaluated before the stream is noted.
  arguments <- lapply(arguments, encode)
  seed <- globalenv()$.Random.seed
  reply <- tryCatch(bridge(call)$call(name, arguments), finally = restore_seed(seed))
  cat(reply$output)
  if (isTRUE(reply$interrupted)) {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  for (text in reply$warnings) {
    warning(warningCondition(text, class = "rkhsmetamod_warning", call = call))
  }
  if (!is.null(reply$error)) {
    fail(reply$error, call)
  }
  decode(reply$value)
}

fail <- function(text, call) {
  stop(errorCondition(text, class = "rkhsmetamod_error", call = call))
}

# Any call of reticulate seeds a generator that had no seed.
restore_seed <- function(seed) {
  if (!is.null(seed)) {
    assign(".Random.seed", seed, envir = globalenv())
  } else if (exists(".Random.seed", envir = globalenv(), inherits = FALSE)) {
    rm(".Random.seed", envir = globalenv())
  }
}

bridge <- function(call) {
  if (is.null(state$bridge)) {
    state$bridge <- tryCatch(start_bridge(), error = function(error) fail(how_to_install(error), call))
  }
  state$bridge
}

start_bridge <- function() {
  # The installer's environment is only a fallback: any Python that the user has chosen comes first.
  if (is.na(Sys.getenv("RETICULATE_PYTHON_FALLBACK", NA)) && reticulate::virtualenv_exists("r-rkhsmetamod")) {
    Sys.setenv(RETICULATE_PYTHON_FALLBACK = reticulate::virtualenv_python("r-rkhsmetamod"))
    on.exit(Sys.unsetenv("RETICULATE_PYTHON_FALLBACK"))
  }
  reticulate::py_config() # Python is chosen in the user's folder,
  scripts <- system.file("python", package = "RKHSMetaModPy")
  folder <- setwd(scripts) # but imports elsewhere: in a clone it would find the sources, which are not built
  on.exit(setwd(folder), add = TRUE)
  theirs <- reticulate::import("rkhsmetamod")$`__version__`
  ours <- getNamespaceVersion("RKHSMetaModPy")[[1]]
  if (!identical(theirs, ours)) {
    stop("its version is ", theirs, ", and this R package needs ", ours)
  }
  reticulate::import_from_path("rkhsmetamod_bridge", scripts)
}

how_to_install <- function(error) {
  cause <- strsplit(conditionMessage(error), "\n", fixed = TRUE)[[1]][1]
  if (reticulate::py_available()) {
    python <- reticulate::py_config()$python
    problem <- paste0("The Python package rkhsmetamod cannot be used from ", python, ": ", cause)
    choice <- paste0(
      "That installs it in the Python that RETICULATE_PYTHON names, or else in an environment of its own, ",
      "which is used unless you choose another."
    )
  } else {
    problem <- paste0("Python could not be started: ", cause)
    choice <- "That needs Python 3.11 or later. If RETICULATE_PYTHON is set, correct it or unset it first."
  }
  paste(problem, "Run this in a clone of rkhsmetamod, and restart R:", "    Rscript compat/install.R", choice, sep = "\n")
}
