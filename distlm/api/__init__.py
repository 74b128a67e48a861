"""The Python interface: the functions, `Run`, `Session` and the estimator."""
