"""The model as immutable arrays. Nothing else in `design` reads Pyomo."""
