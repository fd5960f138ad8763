library(testthat)
library(RKHSMetaModPy)

test_check("RKHSMetaModPy")
