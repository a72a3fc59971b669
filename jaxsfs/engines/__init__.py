"""The solvers behind `expected_sfs`. Nothing in this package is public."""
