"""Where scripts that were copied from the example of the paper's figures import these."""

from .relaxation.projection import heaviside, levels, penalized_price, project

__all__ = ["heaviside", "levels", "penalized_price", "project"]
