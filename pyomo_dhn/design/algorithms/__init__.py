"""Pure functions on arrays, which know neither Pyomo nor heat."""
