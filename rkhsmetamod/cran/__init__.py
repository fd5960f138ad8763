"""The functions of the CRAN package RKHSMetaMod: argument checks and R-shaped results."""
