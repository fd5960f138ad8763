"""Times the paper's benchmark job at n = 1000 from R and from Python. RKHSMetaModPy must be installed in R."""

import os
import subprocess
import sys
import tempfile

import numpy as np
from cran_speed import ours, step_by_step
from timing import seconds

# isort: split
from support.problems import g_problem

N, REPEATS = 1000, 15
R_SESSION = """
library(RKHSMetaModPy)
jobs <- list(
  ours = function(X, Y) SI_emp(RKHSMetMod(Y, X, "matern", 3, c(0.01, 0), 128)),
  step_by_step = function(X, Y) {
    Kv <- calc_Kv(X, "matern", 3, verbose = FALSE)
    mu <- mu_max(Y, Kv$kv) / 128
    SI_emp(pen_MetMod(Y, Kv, 0.01, mu / sqrt(length(Y)), list(RKHSgrplasso(Y, Kv, mu)), 0, 0))
  }
)
requests <- file("stdin", "r")
while (length(job <- readLines(requests, 1))) {
  runs <- as.matrix(read.table(commandArgs(TRUE)))
  cat(system.time(jobs[[job]](runs[, -1], runs[, 1]), gcFirst = FALSE)[["elapsed"]], "\\n")
  flush(stdout())
}
"""


def main():
    with tempfile.NamedTemporaryFile() as table, tempfile.NamedTemporaryFile("w") as script:
        print(R_SESSION, file=script, flush=True)
        environment, pipe = {**os.environ, "RETICULATE_PYTHON": sys.executable}, subprocess.PIPE
        command = ["Rscript", script.name, table.name]
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as r:
            for job in (ours, step_by_step):
                times = []
                for seed in range(REPEATS + 1):  # in turns, on the same new data; the first is start-up
                    X, y = g_problem(N, 10, seed)
                    in_python = seconds(lambda job=job, X=X, y=y: job(X, y, "matern"))
                    np.savetxt(table.name, np.c_[y, X])
                    print(job.__name__, file=r.stdin, flush=True)
                    times.append((float(r.stdout.readline()), in_python))
                in_r, in_python = np.mean(times[1:], axis=0)
                print(f"{job.__name__:12}  R {in_r:.3f} s, Python {in_python:.3f} s, ratio {in_r / in_python:.2f}")


if __name__ == "__main__":
    main()
