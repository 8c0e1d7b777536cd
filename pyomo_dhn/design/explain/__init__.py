"""Why there is no design, and what holds one back."""
