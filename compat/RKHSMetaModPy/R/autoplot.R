# ggplot2's autoplot() for a result of analyze(). It has the plots of plot.R, with a panel for each output.
# NAMESPACE registers the method only once ggplot2 is loaded, so that package is optional.

utils::globalVariables(".data")

autoplot.rkhs_analysis <- function(object, which = NULL, inputs = NULL, ...) {
  as_call_of("autoplot", {
    refuse_others(...)
    which <- plot_kind(each(object)[[1]], which)
    table <- do.call(rbind, lapply(unname(each(object)), function(result) {
      shown <- plotted_inputs(result, plot_kind(result, which), inputs)
      cbind(output = factor(result$output), plotted_rows(result, which, shown))
    }))
    switch(which,
      indices = ,
      dependent = ggplot_shares(table, each(object)[[1]]$level),
      pointwise = ggplot_pointwise(table),
      effects = if ("point" %in% names(table)) ggplot_mean_curves(table) else ggplot_effects(table),
      predicted = ggplot_predicted(table)
    )
  })
}

# Returns the data frame that a plot of the kind `which` draws for one output.
plotted_rows <- function(result, which, inputs) {
  if (which == "predicted") {
    return(data.frame(observed = c(result$observed), predicted = c(result$predicted)))
  }
  if (which == "effects") {
    table <- do.call(rbind, lapply(inputs, function(input) cbind(term = input, effect_rows(result, input))))
  } else {
    table <- index_rows(result, which)
    indices <- switch(which, indices = c("S1", "ST"), pointwise = "ST", dependent = c("shapley", "full", "unique"))
    table <- table[table$term %in% inputs & table$index %in% indices, ]
  }
  table$term <- factor(table$term, inputs)
  table
}

# Returns one input's main effect. Numbers and levels share a plot, so a level has a `label`, and its number as `value`.
effect_rows <- function(result, input) {
  effect <- result$effects[[input]]
  if (is.matrix(effect)) { # mean curves: a row for each point, and a column for each of a few values of the input
    points <- rep(unname(result$over), ncol(effect))
    return(data.frame(point = points, label = colnames(effect)[col(effect)], effect = c(effect)))
  }
  has_levels <- !is.numeric(effect$value)
  effect$label <- if (has_levels) as.character(effect$value) else NA_character_
  if (has_levels) effect$value <- seq_len(nrow(effect))
  effect
}

ggplot_shares <- function(table, level) {
  side_by_side <- ggplot2::position_dodge(0.9)
  ggplot2::ggplot(table, ggplot2::aes(.data$estimate, .data$term, fill = .data$index)) +
    ggplot2::geom_col(position = side_by_side, orientation = "y") +
    ggplot2::geom_linerange(ggplot2::aes(xmin = .data$conf.low, xmax = .data$conf.high), position = side_by_side) +
    ggplot2::scale_y_discrete(limits = rev) +
    ggplot2::scale_fill_manual(values = colours) +
    ggplot2::facet_wrap("output") +
    ggplot2::labs(x = paste0("Share of the variance, with ", 100 * level, "% intervals"), y = NULL, fill = NULL)
}

ggplot_pointwise <- function(table) {
  band <- ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high, fill = .data$term)
  ggplot2::ggplot(table, ggplot2::aes(.data$point, .data$estimate)) +
    ggplot2::geom_ribbon(band, alpha = 0.2) +
    ggplot2::geom_line(ggplot2::aes(colour = .data$term), na.rm = TRUE) +
    ggplot2::facet_wrap("output") +
    ggplot2::labs(x = "Point", y = "Total index (ST)", colour = NULL, fill = NULL)
}

# An output's panels share one scale, so that a small effect looks small.
ggplot_effects <- function(table) {
  curves <- table[is.na(table$label), ]
  levels <- table[!is.na(table$label), ]
  ggplot2::ggplot(table, ggplot2::aes(.data$value, .data$effect, ymin = .data$low, ymax = .data$high)) +
    ggplot2::geom_ribbon(data = curves, fill = colours[1], alpha = 0.2) +
    ggplot2::geom_line(data = curves, colour = colours[1]) +
    ggplot2::geom_pointrange(data = levels, colour = colours[1]) +
    ggplot2::geom_text(ggplot2::aes(label = .data$label), levels, hjust = "inward", vjust = -1) +
    ggplot2::facet_grid(output ~ term, scales = "free") +
    ggplot2::labs(x = NULL, y = "Effect")
}

# Each curve is labelled at its end with the input's value.
ggplot_mean_curves <- function(table) {
  last_points <- table[table$point == max(table$point), ]
  ggplot2::ggplot(table, ggplot2::aes(.data$point, .data$effect, group = .data$label)) +
    ggplot2::geom_line(colour = colours[1]) +
    ggplot2::geom_text(ggplot2::aes(label = .data$label), last_points, hjust = "inward") +
    ggplot2::facet_grid(output ~ term, scales = "free_y") +
    ggplot2::labs(x = "Point", y = "Mean")
}

ggplot_predicted <- function(table) {
  ggplot2::ggplot(table, ggplot2::aes(.data$observed, .data$predicted)) +
    ggplot2::geom_abline(linetype = 2) +
    ggplot2::geom_point(colour = colours[1]) +
    ggplot2::facet_wrap("output", scales = "free") +
    ggplot2::labs(x = "Observed", y = "Predicted in cross-validation")
}
