# The exported functions. Python checks the arguments and does the work.

calc_Kv <- function(X, kernel, Dmax, correction = TRUE, verbose = TRUE, tol = 1e-8) {
  made <- run("spectra.calc_Kv", list(X, kernel, Dmax, correction, verbose, tol))
  list(kv = deferred_spectra(made), names.Grp = made$groups)
}

mu_max <- function(Y, matZ) {
  run("mu_max", list(Y, matZ))
}

RKHSgrplasso <- function(Y, Kv, mu, maxIter = 1000L, verbose = FALSE) {
  run("RKHSgrplasso", list(Y, Kv, mu, maxIter, verbose))
}

pen_MetMod <- function(Y, Kv, gamma, mu, resg, gama_v, mu_v, maxIter = 1000L, verbose = FALSE, calcStwo = FALSE) {
  run("pen_MetMod", list(Y, Kv, gamma, mu, resg, gama_v, mu_v, maxIter, verbose, calcStwo))
}

RKHSMetMod <- function(Y, X, kernel, Dmax, gamma, frc, verbose = FALSE) {
  models <- run("RKHSMetMod", list(Y, X, kernel, Dmax, gamma, frc, verbose))
  lapply(models, unlabel_lasso)
}

grplasso_q <- function(Y, Kv, q, rat, Num) {
  run("grplasso_q", list(Y, Kv, q, rat, Num))
}

RKHSMetMod_qmax <- function(Y, X, kernel, Dmax, gamma, qmax, rat, Num, verbose = FALSE) {
  found <- run("RKHSMetMod_qmax", list(Y, X, kernel, Dmax, gamma, qmax, rat, Num, verbose))
  found$MetaModel <- lapply(found$MetaModel, unlabel_lasso)
  found
}

PredErr <- function(X, XT, YT, mu, gamma, res, kernel, Dmax) {
  run("PredErr", list(X, XT, YT, mu, gamma, res, kernel, Dmax))
}

SI_emp <- function(res, ErrPred = NULL) {
  run("SI_emp", list(res, ErrPred))
}

prediction <- function(X, Xnew, kernel, Dmax, res, Err) {
  run("prediction", list(X, Xnew, kernel, Dmax, res, Err))
}

# In a grid of models, the CRAN package gives these two matrices no dimnames where gamma is 0.
unlabel_lasso <- function(model) {
  if (model$gamma == 0) {
    dimnames(model$`Meta-Model`$teta) <- NULL
    dimnames(model$`Meta-Model`$fit.v) <- NULL
  }
  model
}
