"""Continuous diameters: the continuation, the paper's method, and `relax`."""
