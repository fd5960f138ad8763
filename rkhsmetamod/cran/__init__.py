"""The functions of the CRAN package RKHSMetaMod, with R's names, arguments and results.

The fitting is done in `models/rkhs/solver`. This folder checks the arguments, and reads and writes R's structures.
R's names recur in it:

- A *group* is a set of inputs, named like ``v1.2.``. ``Kv`` holds the eigendecomposition of each one's Gram matrix K_v.
- A *fit* is the list that describes one solution. It has ``teta``, each group's n coefficients; ``fit.v``, each term's
  values K_v teta_v; ``Norm.n`` and ``Norm.H``, each term's Euclidean and Hilbert norms; ``supp`` and ``Nsupp``, the
  numbers and names of the groups that are not zero; ``SCR``, the sum of squared residuals; and ``crit``, the objective.
- A *lasso* fit penalises ``Norm.H`` alone, by mu_g. A *ridge* fit has mu = mu_g / sqrt(n), and gamma on ``Norm.n``.
- A *model* is a list of ``mu``, ``gamma`` and a fit.
"""
