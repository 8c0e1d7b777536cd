"""Reduced-space optimization of any Pyomo model whose states solve a square system."""
