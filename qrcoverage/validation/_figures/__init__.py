"""The paper's seven experiments, and the loaders of its two data sets."""

from qrcoverage.validation._figures._datasets import load_communities, load_news
from qrcoverage.validation._figures._experiment import Experiment, Panel
from qrcoverage.validation._figures._reproduce import reproduce

__all__ = ["Experiment", "Panel", "load_communities", "load_news", "reproduce"]
