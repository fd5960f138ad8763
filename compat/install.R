# Installs the R package RKHSMetaModPy, and the Python package that it calls:  Rscript compat/install.R
#
# The Python package goes into the Python that RETICULATE_PYTHON names, or else into a virtual environment of
# its own, r-rkhsmetamod, where the R package looks for it.

must <- function(command, arguments, remedy) {
  if (system2(command, shQuote(arguments)) != 0) stop(remedy, call. = FALSE)
}

use_writable_library <- function() {
  if (file.access(.libPaths()[1], 2) != 0) {
    own <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep, fixed = TRUE)[[1]][1])
    dir.create(own, recursive = TRUE, showWarnings = FALSE)
    .libPaths(c(own, .libPaths()))
  }
}

# R puts the system's library folder first. A Python from pyenv or conda would then load the system's libpython, and
# lose its ssl module. The loader looks in that folder anyway, but last.
unshadow_python <- function() {
  folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1]]
  is_system <- grepl("^(/usr)?/lib(64|/[^/]*-linux-gnu)?/?$", folders)
  if (any(is_system)) Sys.setenv(LD_LIBRARY_PATH = paste(folders[!is_system], collapse = ":"))
}

ensure_reticulate <- function() {
  if (!requireNamespace("reticulate", quietly = TRUE)) {
    if ("@CRAN@" %in% getOption("repos")) chooseCRANmirror(ind = 1)
    install.packages("reticulate")
    if (!requireNamespace("reticulate", quietly = TRUE)) {
      stop("reticulate could not be installed. On Debian: apt install r-cran-reticulate", call. = FALSE)
    }
  }
}

choose_python <- function() {
  chosen <- path.expand(Sys.getenv("RETICULATE_PYTHON"))
  if (nzchar(chosen)) {
    if (!is_recent(chosen)) {
      stop("RETICULATE_PYTHON is ", chosen, ", which is not Python 3.11 or later. Correct it or unset it.", call. = FALSE)
    }
    return(usable_python(chosen))
  }
  home <- file.path(path.expand(reticulate::virtualenv_root()), "r-rkhsmetamod")
  base <- usable_python(c("python3", "python", paste0("python3.", 15:11)))
  # An environment keeps the Python that it was made with, unless it is cleared.
  is_stale <- dir.exists(home) && !identical(python_version(venv_python(home)), python_version(base))
  if (is_stale) message("Making ", home, " anew, since it has another version of Python.")
  must(
    base, c("-m", "venv", if (is_stale) "--clear", home),
    "No virtual environment could be made. On Debian: apt install python3-venv"
  )
  venv_python(home)
}

venv_python <- function(home) {
  file.path(home, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

script <- gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)), fixed = TRUE)
if (length(script) != 1) stop("Run this from a shell: Rscript compat/install.R", call. = FALSE)
compat <- dirname(normalizePath(script))
source(file.path(compat, "RKHSMetaModPy", "R", "versions.R"))

unshadow_python()
use_writable_library()
ensure_reticulate()
python <- choose_python()
must(
  python, c("-m", "pip", "install", "--quiet", dirname(compat)),
  "pip failed; see above. It needs a C compiler and Python's headers. On Debian: apt install gcc python3-dev"
)
must(
  file.path(R.home("bin"), "R"),
  c("CMD", "INSTALL", "--preclean", "--clean", "-l", .libPaths()[1], file.path(compat, "RKHSMetaModPy")),
  "The R package could not be built; see above. On Debian: apt install r-base-dev"
)
# A Python that R cannot embed should fail now, not in the user's script.
setwd(tempdir()) # reticulate would take the clone's pyproject.toml for Poetry's
invisible(RKHSMetaModPy::calc_Kv(cbind(0:1), "linear", 1, verbose = FALSE))
message("Installed, with ", reticulate::py_config()$python, ". In your scripts, write library(RKHSMetaModPy).")
