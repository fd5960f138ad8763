shell_script <- function(name, line) {
  path <- tempfile(name)
  writeLines(c("#!/bin/sh", line), path)
  Sys.chmod(path, "755")
  path
}

# A script that answers as that release of Python would, and fails at anything else.
fake_python <- function(version) {
  shell_script(paste0("python", version, "-"), paste('case "$2" in *version_info*) echo', version, ";; *) exit 1 ;; esac"))
}

test_that("the installer picks a Python that reticulate can start, or says what to update", {
  skip_on_os("windows")
  pythons <- c(none = tempfile(), vapply(c("3.9", "3.13", "3.12", "3.11"), fake_python, ""))
  pick <- function(candidates, reticulate) usable_python(candidates, package_version(reticulate))
  expect_identical(pick(pythons, "1.28"), pythons[["3.11"]])
  expect_identical(pick(pythons, "1.39.0"), pythons[["3.12"]])
  expect_identical(pick(pythons, "1.40.0"), pythons[["3.13"]])
  expect_error(pick(pythons[1:4], "1.28"), "^reticulate 1.28 cannot start Python 3.13 .* needs reticulate 1.40")
  expect_error(pick(pythons[1:2], "1.40.0"), "^Python 3.11 or later is not on the PATH")
})

test_that("the installer passes over a command that starts no Python, such as pyenv's for an inactive version", {
  skip_on_os("windows")
  broken <- vapply(c("exit 127", "exit 126", "exit 1", "echo hello"), shell_script, "", name = "python3.13-")
  working <- fake_python("3.11")
  expect_identical(usable_python(unname(c(broken, working)), package_version("1.28")), working)
  expect_error(usable_python(broken), "^Python 3.11 or later is not on the PATH")
  expect_match(why_not_started(simpleError(paste0("Error 127 occurred running ", broken[[1]], ": "))), "^Python could not")
})

test_that("a Python that is too new for reticulate is not blamed", {
  skip_on_os("windows")
  cause <- simpleError(paste0("Error 1 occurred running ", fake_python("3.13"), ": \n"))
  expect_match(why_not_started(cause, package_version("1.28")), "^reticulate 1.28 cannot .*install.packages")
  expect_match(why_not_started(cause, package_version("1.40.0")), "^Python could not be started")
})
