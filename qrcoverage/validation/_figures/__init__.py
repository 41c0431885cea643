"""The paper's seven experiments, and the loaders of its two data sets."""
