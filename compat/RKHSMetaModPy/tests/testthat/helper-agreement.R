# Compares our results with the CRAN package's, recorded or live, within the error of its root finder.

tolerances_for <- function(Y) {
  pick <- function(small, large) if (length(Y) <= 100) small else large
  spread <- sqrt(mean((Y - mean(Y))^2))
  list(
    fit = pick(5e-4, 2e-3) * spread, negligible = pick(5e-4, 2e-3), teta = pick(2e-3, 5e-3),
    relative = pick(1e-3, 3e-3), sobol = pick(3e-4, 5e-4)
  )
}

allowance <- function(field, theirs, tolerances) {
  largest <- max(abs(theirs), 0)
  switch(field,
    intercept = , fitted = , fit.v = tolerances$fit,
    teta = tolerances$teta * largest,
    SCR = , crit = , Norm.H = , Norm.n = , gamma.v = , mu.v = , PredErr = tolerances$relative * largest,
    SI_emp = tolerances$sobol,
    Evalues = 2e-7 * largest,
    mu = , mus = , mu_max = , gram = 1e-6 * largest,
    RelDiffCrit = , RelDiffPar = 0.1 * max(largest, 1e-4),
    0
  )
}

# The paths of the fields of `theirs` that `ours` does not match.
disagreements <- function(ours, theirs, field, tolerances, path = field) {
  if (!is.list(theirs)) {
    agrees <- length(ours) == length(theirs) && identical(dim(ours), dim(theirs)) && if (is.numeric(theirs)) {
      isTRUE(all(abs(ours - theirs) <= allowance(field, theirs, tolerances)))
    } else {
      identical(ours, theirs)
    }
    return(if (agrees) character() else path)
  }
  if (is.null(names(theirs)) && length(ours) != length(theirs)) {
    return(path)
  }
  if ("Step2" %in% names(theirs[["iter"]])) { # CRAN reports the objective of step 1
    theirs$crit <- with(theirs, SCR + sum(gamma.v * Norm.n) + sum(mu.v * Norm.H))
  }
  if ("supp" %in% names(theirs)) { # the supports may differ by groups of negligible norm
    norms <- pmax(ours$Norm.H, theirs$Norm.H)
    odd <- c(setdiff(ours$supp, theirs$supp), setdiff(theirs$supp, ours$supp))
    if (length(odd) && all(norms[odd] <= tolerances$negligible * max(norms))) theirs[c("supp", "Nsupp")] <- NULL
  }
  keys <- if (is.null(names(theirs))) seq_along(theirs) else setdiff(names(theirs), c("nrmRel", "rDiffCrit"))
  as.character(unlist(lapply(keys, function(key) {
    inner <- if (is.numeric(key) || startsWith(field, "RelDiff")) field else key
    disagreements(ours[[key]], theirs[[key]], inner, tolerances, paste0(path, "/", key))
  })))
}
