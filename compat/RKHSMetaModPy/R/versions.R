# Which releases of reticulate can start which Python. The installer reads this file too.

# NULL for what is no Python.
python_version <- function(python) {
  ask <- c("-c", shQuote("import sys; print('%d.%d' % sys.version_info[:2])"))
  # R makes an error of "command not found", which is also what pyenv says of a version that is not active.
  answer <- tryCatch(suppressWarnings(system2(python, ask, stdout = TRUE, stderr = FALSE)), error = function(error) NULL)
  if (length(answer) == 1 && grepl("^[0-9]+\\.[0-9]+$", answer)) numeric_version(answer)
}

least_reticulate <- function(version) {
  if (version >= "3.13") "1.40" else if (version >= "3.12") "1.33" else "1.28"
}

is_recent <- function(python) {
  isTRUE(python_version(python) >= "3.11")
}

# What to update if `reticulate` is too old for that Python, or else NULL.
mismatch <- function(python, reticulate = utils::packageVersion("reticulate")) {
  version <- python_version(python)
  if (!is.null(version) && reticulate < least_reticulate(version)) {
    paste0(
      "reticulate ", reticulate, " cannot start Python ", version, " (", python, "), which needs reticulate ",
      least_reticulate(version), " or later. Update it with install.packages(\"reticulate\"), and restart R",
      if (version > "3.11") "; or install Python 3.11", "."
    )
  }
}

# The first of `candidates` that both the Python package and reticulate can use.
usable_python <- function(candidates, reticulate = utils::packageVersion("reticulate")) {
  recent <- Filter(is_recent, candidates)
  if (!length(recent)) {
    stop("Python 3.11 or later is not on the PATH. On Debian: apt install python3-dev python3-venv", call. = FALSE)
  }
  usable <- Find(function(python) is.null(mismatch(python, reticulate)), recent)
  if (is.null(usable)) stop(mismatch(recent[[1]], reticulate), call. = FALSE)
  usable
}
