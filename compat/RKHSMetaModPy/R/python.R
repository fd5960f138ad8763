# Starting Python, and calling it as if it were R.

state <- new.env(parent = emptyenv())

# Calls `name` in inst/python/rkhsmetamod_bridge. Its errors and warnings become conditions of `call`.
run <- function(name, arguments, call = sys.call(sys.parent())) {
  force(call)
  # The caller's arguments may draw random numbers, so they are evaluated before the stream is noted.
  arguments <- lapply(arguments, encode)
  seed <- globalenv()$.Random.seed
  reply <- tryCatch(bridge(call)$call(name, arguments, .Call(C_show_address)), finally = restore_seed(seed))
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

# For use within as_call_of().
refuse <- function(...) {
  fail(paste0(...), NULL)
}

# A warning, for use within as_call_of().
caution <- function(...) {
  warning(warningCondition(paste0(...), class = "rkhsmetamod_warning"))
}

# Makes the conditions of `code` those of the user's call to `name`, not of a method or a helper.
as_call_of <- function(name, code) {
  call <- sys.call(sys.parent())
  call[[1]] <- as.name(name)
  withCallingHandlers(code,
    rkhsmetamod_error = function(error) fail(conditionMessage(error), call),
    rkhsmetamod_warning = function(condition) {
      condition$call <- call
      warning(condition)
      invokeRestart("muffleWarning")
    }
  )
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
    state$bridge <- tryCatch(start_bridge(), error = function(error) {
      fail(if (reticulate::py_available()) why_not_imported(error) else why_not_started(error), call)
    })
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

why_not_imported <- function(error) {
  python <- reticulate::py_config()$python
  how_to_install(
    paste0("The Python package rkhsmetamod cannot be used from ", python, ": ", first_line(error)),
    paste0(
      "That installs it in the Python that RETICULATE_PYTHON names, or else in an environment of its own, ",
      "which is used unless you choose another."
    )
  )
}

why_not_started <- function(error, reticulate = utils::packageVersion("reticulate")) {
  advice <- mismatch(tried_python(first_line(error)), reticulate)
  if (!is.null(advice)) {
    return(advice)
  }
  how_to_install(
    paste0("Python could not be started: ", first_line(error)),
    "That needs Python 3.11 or later. If RETICULATE_PYTHON is set, correct it or unset it first."
  )
}

first_line <- function(error) {
  strsplit(conditionMessage(error), "\n", fixed = TRUE)[[1]][1]
}

how_to_install <- function(problem, choice) {
  paste0(problem, "\nRun this in a clone of rkhsmetamod, and restart R:\n    Rscript compat/install.R\n", choice)
}

# An old reticulate names the Python that it could not read, but not one that it could not load.
tried_python <- function(cause) {
  pattern <- "^.* occurred running (.*): *$"
  own <- if (reticulate::virtualenv_exists("r-rkhsmetamod")) reticulate::virtualenv_python("r-rkhsmetamod")
  named <- if (grepl(pattern, cause)) sub(pattern, "\\1", cause)
  Find(nzchar, c(named, Sys.getenv("RETICULATE_PYTHON"), own, "python3"))
}
