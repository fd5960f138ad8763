"""The default belief: an ensemble of Gaussian processes whose hyperparameters are sampled by MCMC."""
