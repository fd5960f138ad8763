# The words in a plot, in the order in which they were drawn.
words_in <- function(drawing) {
  path <- tempfile()
  pdf(path, compress = FALSE, useKerning = FALSE)
  before <- par("mai", "mfrow")
  force(drawing)
  expect_identical(par("mai", "mfrow"), before)
  dev.off()
  sub(".*Tm \\((.*)\\) Tj", "\\1", grep(") Tj$", readLines(path, encoding = "latin1", warn = FALSE), value = TRUE))
}
