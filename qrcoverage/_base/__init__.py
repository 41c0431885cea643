"""What every layer needs and that knows nothing of quantile regression: checks, summaries of data, and display."""
