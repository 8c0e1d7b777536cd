"""From a model of candidate trenches to catalogue pipes."""
