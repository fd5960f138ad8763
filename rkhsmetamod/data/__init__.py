"""The one reader of the user's runs: inputs, outputs, noise and groups."""
