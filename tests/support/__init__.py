"""Independent references and test problems, shared by the tests and the benchmarks."""
