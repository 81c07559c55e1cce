"""From the quantiles of a model to those that are published. docs/calibration.md has the equations."""
