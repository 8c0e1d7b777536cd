"""Many runs of one case: parameter sweeps, and failures of a finished design."""
