"""The moves."""
