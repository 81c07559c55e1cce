"""VaR over many bars, whatever the model."""
