"""From one layout to one verified design."""
