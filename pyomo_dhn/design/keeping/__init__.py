"""Changing an earlier design as little as the case allows."""
