# Runs the examples of the installed CRAN package's help pages under both packages, in one session, and compares
# every variable that they leave.  Usage: Rscript help_examples.R HELPER [SEEDS]

arguments <- commandArgs(TRUE)
source(arguments[1])
seeds <- seq_len(if (length(arguments) > 1) as.integer(arguments[2]) else 1)

variables_of <- function(example, package, seed) {
  functions <- sapply(getNamespaceExports(package), getExportedValue, ns = package)
  if (package == "RKHSMetaMod") {
    # It strips the dimnames from the caller's own `resg`. We leave arguments alone, so it is given copies.
    functions$pen_MetMod <- function(...) do.call(RKHSMetaMod::pen_MetMod, unserialize(serialize(list(...), NULL)))
  }
  scope <- new.env(parent = list2env(functions, parent = globalenv()))
  set.seed(seed)
  capture.output(failed <- inherits(try(source(example, local = scope), silent = TRUE), "try-error"))
  if (!failed) as.list(scope, sorted = TRUE)
}

# str() without its numbers, which are compared within their tolerances instead.
form_of <- function(x) {
  capture.output(str(rapply(x, function(v) replace(v, TRUE, 0), c("numeric", "matrix"), how = "replace"), list.len = Inf))
}

# An eigenvector's sign is arbitrary, so spectra are compared by the matrices that they make.
with_grams <- function(x) {
  if (!is.list(x)) {
    return(x)
  }
  if (identical(names(x), c("Evalues", "Q"))) {
    return(list(Evalues = x$Evalues, gram = x$Q %*% (x$Evalues * t(x$Q))))
  }
  lapply(x, with_grams)
}

# The field whose tolerance a variable of the examples takes.
field_of <- function(name) {
  patterns <- c(SI_emp = "^SI", PredErr = "^error", mu = "^mu", Evalues = "^Eigen.val")
  c(names(Filter(function(pattern) grepl(pattern, name), patterns)), name)[1]
}

faults_of <- function(ours, theirs) {
  if (is.null(ours) || is.null(theirs)) {
    return(if (!identical(ours, theirs)) "an error on one side only")
  }
  if (!identical(form_of(ours), form_of(theirs))) {
    return("str()")
  }
  names <- setdiff(names(theirs), "Eigen.vec1") # a copy of Kv's Q
  unlist(lapply(names, function(name) {
    disagreements(with_grams(ours[[name]]), with_grams(theirs[[name]]), field_of(name), tolerances_for(theirs$Y), name)
  }))
}

pages <- tools::Rd_db("RKHSMetaMod")
for (page in names(pages)) {
  example <- tempfile()
  tools::Rd2ex(pages[[page]], example)
  for (seed in seeds) {
    theirs <- variables_of(example, "RKHSMetaMod", seed)
    faults <- faults_of(variables_of(example, "RKHSMetaModPy", seed), theirs)
    verdict <- if (length(faults)) paste("differs:", toString(faults)) else if (is.null(theirs)) "both fail" else "same"
    cat(page, seed, verdict, "\n")
  }
}
