data <- small_problem()
X <- data$X
Y <- data$Y
Kv <- calc_Kv(X, "matern", 2, verbose = FALSE)

test_that("an error is a condition of the user's call, and names the argument", {
  error <- expect_error(RKHSgrplasso(Y, Kv, -1), class = "rkhsmetamod_error")
  expect_identical(conditionMessage(error), "mu must be positive; got -1.0")
  expect_identical(conditionCall(error), quote(RKHSgrplasso(Y, Kv, -1)))
  fit <- function(y = Y, x = X, kernel = "matern", verbose = FALSE) RKHSMetMod(y, x, kernel, 2, 0, 4, verbose)
  expect_error(fit(y = replace(Y, 5, NA)), "^Y has 1 missing.*row\\(s\\) 5")
  expect_error(fit(y = replace(1:40, 5, NA)), "^Y has 1 missing")
  expect_error(fit(y = factor(round(Y))), "^Y must hold real numbers")
  expect_error(fit(y = Y + 1i), "^Y must hold real numbers.*complex")
  expect_error(fit(y = NULL), "^Y must hold real numbers; got NULL")
  expect_error(fit(y = numeric()), "^Y is empty")
  expect_error(fit(x = data.frame(X, shape = "round")), "^X must hold real numbers.*column\\(s\\) shape")
  expect_error(fit(x = cbind(a = X[, 1], b = 2 + X[, 2])), "column b spans")
  expect_error(fit(x = t(X)), "^Y has 40 values, but X has 3 rows")
  expect_error(fit(kernel = "mat\u00e9rn"), "^kernel must be one of")
  expect_error(fit(verbose = NA), "^verbose must be true or false")
  expect_error(RKHSgrplasso(Y, list(kv = list(v1. = list(Q = 1))), 1), "Kv$kv$v1. has no field", fixed = TRUE)
  expect_error(calc_Kv(matrix(0.5, 50, 100), "matern", 10), "Lower Dmax")
  expect_error(mu_max(Y), "matZ")
})

test_that("a warning is a condition, every time", {
  for (attempt in 1:2) {
    expect_warning(fit <- RKHSgrplasso(Y, Kv, 0.001, 1), "did not converge", class = "rkhsmetamod_warning")
  }
  expect_false(fit$convergence)
})

test_that("verbose output reaches capture.output", {
  lines <- capture.output(fit <- RKHSgrplasso(Y, Kv, 0.05, verbose = TRUE))
  expect_length(lines, fit$MaxIter)
  expect_output(calc_Kv(X, "matern", 2), "6 groups")
  expect_silent(RKHSMetMod(Y, X, "matern", 2, 0.01, 4))
})

test_that("the random number stream is left alone", {
  set.seed(3)
  expected <- runif(42)[41:42]
  set.seed(3)
  mu_max(runif(40), Kv$kv)
  expect_identical(runif(2), expected)
  rm(".Random.seed", envir = globalenv())
  mu_max(Y, Kv$kv)
  expect_false(exists(".Random.seed", envir = globalenv()))
})

test_that("verbose output comes as a fit goes, Ctrl-C stops it, and the session goes on", {
  skip_on_os("windows")
  ready <- tempfile()
  session <- callr::r_bg(function(ready) {
    library(RKHSMetaModPy)
    X <- matrix(runif(4000), 400)
    Y <- rnorm(400)
    small <- function() RKHSMetMod(Y, X, "matern", 1, 0, 4)
    before <- small()
    stopped <- lapply(c(FALSE, TRUE), function(verbose) {
      tryCatch(interrupt = function(condition) "interrupted", {
        file.create(paste0(ready, verbose))
        RKHSMetMod(Y, X, "brownian", 3, 0, rep(1e4, 100), verbose)
      })
    })
    list(stopped, identical(small(), before), tryCatch(mu_max(Y, NULL), error = class)[1])
  }, list(ready), stdout = paste0(ready, "log"))
  on.exit(session$kill())
  wait_for <- function(is_done, seconds) {
    deadline <- Sys.time() + seconds
    while (!is_done() && session$is_alive() && Sys.time() < deadline) Sys.sleep(0.05)
  }
  for (verbose in c(FALSE, TRUE)) {
    wait_for(function() file.exists(paste0(ready, verbose)), 60)
    Sys.sleep(1)
    if (verbose) wait_for(function() file.size(paste0(ready, "log")) > 20, 20)
    expect_identical(file.size(paste0(ready, "log")) > 20, verbose)
    session$interrupt()
  }
  session$wait(20000)
  expect_identical(session$get_exit_status(), 0L, info = session$read_error())
  expect_identical(session$get_result(), list(list("interrupted", "interrupted"), TRUE, "rkhsmetamod_error"))
})

test_that("forked workers can fit after their parent has used threads, with or without Python", {
  skip_on_os("windows")
  errors <- callr::r(function(data) {
    fit <- function(...) RKHSMetaModPy::RKHSMetMod(data$Y, data$X, "matern", 3, 0, 64)[[1]]$`Meta-Model`$SCR
    # R's own use of OpenMP leaves the same threads behind as data.table's.
    .Internal(setMaxNumMathThreads(2))
    .Internal(setNumMathThreads(2))
    stats::dist(data$X[1:50, ])
    first <- parallel::mccollect(parallel::mcparallel(fit()))
    unname(unlist(c(first, fit(), parallel::mclapply(1:2, fit, mc.cores = 2))))
  }, list(small_problem(1500, 6)), env = c(callr::rcmd_safe_env(), OMP_NUM_THREADS = "2"), timeout = 120)
  expect_equal(errors, rep(as.double(errors[2]), 4))
})

test_that("without Python or its package, the error gives the remedy", {
  message_with <- function(...) {
    job <- function() tryCatch(RKHSMetaModPy::mu_max(1, NULL), rkhsmetamod_error = conditionMessage)
    callr::r(job, env = c(callr::rcmd_safe_env(), ...), timeout = 60)
  }
  expect_match(message_with(RETICULATE_PYTHON = tempfile()), "^Python could not be started.*Rscript compat/install.R")
  bare <- tempfile()
  system2(reticulate::py_config()$python, c("-m", "venv", "--without-pip", shQuote(bare)))
  text <- message_with(RETICULATE_PYTHON = reticulate::virtualenv_python(bare), PYTHONPATH = "")
  expect_match(text, paste0(basename(bare), ".*No module named 'rkhsmetamod'.*Rscript compat/install.R"))
})

test_that("sources in the working folder, as in a clone, do not hide the installed package", {
  folder <- normalizePath(tempdir())
  writeLines("raise ImportError('not built')", file.path(folder, "rkhsmetamod.py"))
  on.exit(unlink(file.path(folder, "rkhsmetamod.py")))
  job <- function() c(RKHSMetaModPy::calc_Kv(0:1, "linear", 1)$names.Grp, getwd())
  expect_identical(callr::r(job, wd = folder, timeout = 60), c("v1.", folder))
})
