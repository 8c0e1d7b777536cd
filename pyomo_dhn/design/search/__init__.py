"""The driver, the surrogate, and the moves that propose layouts."""
