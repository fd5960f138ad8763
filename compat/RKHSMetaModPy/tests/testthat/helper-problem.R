small_problem <- function(n = 40, d = 3) {
  set.seed(n + d)
  X <- matrix(runif(n * d), n)
  list(X = X, Y = sin(5 * X[, 1]) + 2 * X[, 1] * X[, d] + rnorm(n, sd = 0.1))
}

# The same list, with nothing left to compute: what the CRAN package would have returned.
plain <- function(x) {
  unserialize(serialize(x, NULL, version = 2))
}

count_read <- function(Kv) {
  sum(!rapply(Kv$kv, function(x) .Call(C_deferred_is_unread, x)))
}
