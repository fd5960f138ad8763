"""Where to run the simulator: space-filling designs."""
