# campaign(): a search for the best setting by the knowledge gradient, which is Python's KnowledgeGradient.
#
# A campaign is a value, like any other in R: tell() returns a new one. A setting is always a row of a data frame.

campaign <- function(inputs = NULL, candidates = NULL, X = NULL, y = NULL, ..., maximize = TRUE, belief = "auto",
                     noise_variance = NULL, input_groups = NULL, terms = NULL, seed = 0) {
  as_call_of("campaign", {
    require_named(...)
    if (length(dim(inputs))) refuse("inputs takes ranges and levels. For a table, write campaign(candidates = )")
    if (is.null(candidates)) {
      require_law_for_each(inputs)
    } else {
      candidates <- as_columns(candidates, "candidates", "x")
    }
    inputs <- name_inputs(inputs, if (is.null(candidates)) paste0("x", seq_along(inputs)) else names(candidates))
    object <- structure(list(inputs = inputs, candidates = candidates, maximize = maximize), class = "rkhs_campaign")
    columns <- input_names(object)
    with_state(object, python(
      "KnowledgeGradient", candidates,
      X = if (!is.null(X)) read_settings(object, X, "X"), y = read_results(y), inputs = encode_inputs(inputs),
      belief = if (inherits(belief, "rkhs_analysis")) as_saved(python_member(belief, "model")) else belief,
      maximize = maximize, noise_variance = noise_variance, input_groups = encode_input_groups(input_groups, columns),
      terms = if (!is.null(terms)) unname(lapply(terms, function(term) strings(chosen(columns, term, "terms")))),
      random_state = seed, ...
    ))
  })
}

ask <- function(object, ...) {
  UseMethod("ask")
}

tell <- function(object, ...) {
  UseMethod("tell")
}

best <- function(object, ...) {
  UseMethod("best")
}

ask.rkhs_campaign <- function(object, n = 1, exclude = NULL, ...) {
  as_call_of("ask", {
    refuse_others(...)
    require_count(n, "n")
    excluded <- if (NROW(exclude)) read_settings(object, exclude, "exclude") else list()
    # Python chooses a batch by another rule than a single run, and `count = 1` would ask for a batch.
    found <- python_member(object, "ask", excluded, count = if (n > 1) n)
    as_settings(object, if (n > 1) found else list(found))
  })
}

tell.rkhs_campaign <- function(object, X, y = NULL, failed = FALSE, ...) {
  as_call_of("tell", {
    refuse_others(...)
    settings <- read_settings(object, X, "X")
    if (is.null(y) && !all(failed)) refuse("y must give the result of each run, unless failed = TRUE")
    with_state(object, python_changed(object, "tell", settings, read_results(y), failed = unname(failed)))
  })
}

best.rkhs_campaign <- function(object, ...) {
  as_call_of("best", {
    refuse_others(...)
    as_settings(object, list(python_member(object, "best")))
  })
}

predict.rkhs_campaign <- function(object, newdata = object$candidates, se.fit = FALSE, ...) {
  as_call_of("predict", {
    refuse_others(...)
    if (is.null(newdata)) refuse("a campaign without candidates needs newdata")
    settings <- read_settings(object, newdata, "newdata")
    parts <- python_member(object, "predict", settings, return_std = TRUE)
    parts <- lapply(parts, stats::setNames, row.names(settings))
    if (is_true(se.fit)) list(fit = parts[[1]], se.fit = parts[[2]]) else parts[[1]]
  })
}

print.rkhs_campaign <- function(x, ...) {
  domain <- if (is.null(x$candidates)) {
    paste("in the ranges of", toString(names(x$inputs), width = 60))
  } else {
    paste("among", nrow(x$candidates), "candidates")
  }
  results <- x$history[[ncol(x$history)]]
  writeLines(paste0("A campaign for the ", if (x$maximize) "largest" else "least", " result ", domain, "."))
  writeLines(paste0(length(results), " run(s) so far, of which ", sum(is.na(results)), " failed."))
  invisible(x)
}

summary.rkhs_campaign <- function(object, ...) {
  as_call_of("summary", {
    refuse_others(...)
    setting <- best(object)
    figures <- python("campaign.figures", as_saved(object))
    c(list(best = setting), stats::predict(object, setting, se.fit = TRUE), figures)
  })
}

# Returns the campaign with the Python object `state`, and with the table of its runs read from that.
with_state <- function(object, state) {
  object$saved <- state$saved
  history <- python_member(state, "history_")
  if (is.null(object$candidates)) {
    history[names(object$inputs)] <- Map(like, history[names(object$inputs)], object$inputs, list(NULL))
  } else {
    history$candidate <- replace(history$candidate + 1L, history$candidate < 0, NA) # Python counts from 0
  }
  results <- history[[ncol(history)]]
  history[[ncol(history)]] <- replace(results, is.nan(results), NA)
  object$history <- history
  object
}

input_names <- function(object) {
  names(if (is.null(object$candidates)) object$inputs else object$candidates)
}

# Returns the user's settings as a data frame of the inputs. Among candidates, plain numbers are row numbers.
read_settings <- function(object, settings, argument) {
  candidates <- object$candidates
  columns <- input_names(object)
  are_plain_numbers <- is.numeric(settings) && is.null(dim(settings)) && !any(names(settings) %in% columns)
  if (!is.null(candidates) && are_plain_numbers) {
    are_rows <- all(settings %in% seq_len(nrow(candidates)))
    could_be_values <- ncol(candidates) == 1 && is.numeric(candidates[[1]])
    if (could_be_values && !(are_rows && all(candidates[[1]][settings] == settings))) {
      refuse(
        "plain numbers in ", argument, " could be values of ", columns, " or row numbers. For values, write ",
        "list(", deparse1(as.name(columns), backtick = TRUE), " = values). ",
        "For rows of the campaign s, write s$candidates[rows, , drop = FALSE]"
      )
    }
    if (!are_rows) {
      refuse(argument, " must be a data frame of settings, or row numbers from 1 to ", nrow(candidates))
    }
    return(candidates[settings, , drop = FALSE])
  }
  template <- if (is.null(candidates)) as.list(stats::setNames(nm = columns)) else candidates
  new_inputs(list(X = template), settings, argument)
}

read_results <- function(y) {
  if (is.null(y)) {
    return(NULL)
  }
  y <- as_columns(y, "y")
  if (ncol(y) > 1 || !(is.numeric(y[[1]]) || is.logical(y[[1]]))) refuse("y must have one number for each run")
  as.matrix(as.double(y[[1]]))
}

# Returns a data frame of the settings in Python's list, which are candidates' positions or points by name.
as_settings <- function(object, found) {
  if (!is.null(object$candidates)) {
    return(object$candidates[unlist(found) + 1, , drop = FALSE])
  }
  column <- function(name, law) like(unlist(lapply(found, `[[`, name)), law, NULL)
  columns <- Map(column, input_names(object), object$inputs)
  as_columns(columns, "the settings")
}
