# Replays calls whose results were recorded from release 1.0 of the CRAN package.

from_json <- function(x, field = "") {
  if (!is.list(x)) {
    return(if (identical(x, "NaN")) 0 else x) # our indices of an empty model are zeros
  }
  if (identical(names(x), c("matrix", "rows", "cols"))) {
    return(structure(from_json(x$matrix), dimnames = list(unlist(x$rows), unlist(x$cols))))
  }
  if (!length(x)) {
    return(if (field == "Nsupp") character() else numeric())
  }
  items <- Map(from_json, x, if (is.null(names(x))) "" else names(x))
  if (!is.null(names(x)) || is.list(items[[1]])) {
    return(items)
  }
  if (field == "SI_emp" && is.list(x[[1]])) items else if (is.list(x[[1]])) do.call(rbind, items) else unlist(items)
}

resolve <- function(argument, known) {
  if (!is.list(argument)) {
    return(argument)
  }
  if (!is.null(argument$ref)) {
    return(Reduce(function(value, key) value[[if (is.numeric(key)) key + 1 else key]], argument$ref, known))
  }
  items <- lapply(argument, resolve, known)
  if (is.list(items[[1]])) items else unlist(items)
}

as_recorded <- function(value, fn) {
  if (fn == "calc_Kv") {
    last <- value$kv[[length(value$kv)]]
    list(
      names.Grp = value$names.Grp, kv = lapply(value$kv, `[`, "Evalues"),
      gram = drop(last$Q %*% (last$Evalues * last$Q[1, ]))
    )
  } else {
    value
  }
}

expected_of <- function(step, ours) {
  value <- from_json(step$value, step$fn)
  if (step$fn == "calc_Kv") {
    kv <- lapply(value$Evalues, function(values) list(Evalues = values))
    return(list(names.Grp = value$names.Grp, kv = kv, gram = value$last_gram_row))
  }
  if (step$fn == "SI_emp" && is.list(ours)) as.list(value) else value # JSON cannot tell a list of scalars
}

cases <- list.files(test_path("cases"), "[.]json$", full.names = TRUE)

test_that("every case is here", {
  expect_length(cases, 17)
})

for (file in cases) {
  test_that(paste(basename(file), "agrees with CRAN"), {
    case <- jsonlite::read_json(file)
    known <- lapply(case$data, from_json)
    for (step in case$steps) {
      capture.output(ours <- suppressWarnings(do.call(step$fn, lapply(step$args, resolve, known))))
      known[[step$let]] <- ours
      theirs <- expected_of(step, ours)
      expect_identical(disagreements(as_recorded(ours, step$fn), theirs, step$fn, tolerances_for(known$Y)), character())
      if (step$fn == "PredErr") expect_identical(dimnames(ours), dimnames(theirs))
    }
  })
}

test_that("the comparison notices a small change", {
  data <- small_problem()
  res <- spoilt <- RKHSMetMod(data$Y, data$X, "matern", 2, 0.01, 8)
  spoilt[[1]]$`Meta-Model`$fitted[7] <- res[[1]]$`Meta-Model`$fitted[7] + 1e-3 * sd(data$Y)
  expect_identical(disagreements(spoilt, res, "res", tolerances_for(data$Y)), "res/1/Meta-Model/fitted")
})
