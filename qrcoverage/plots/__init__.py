"""Matplotlib views of results. Each `plot_` function takes an `ax`, returns it, and leaves the global style alone."""

from qrcoverage.plots._beyond_the_limit import plot_coverage_law, plot_interval
from qrcoverage.plots._convergence import plot_convergence
from qrcoverage.plots._duals import plot_dual_histogram, plot_dual_law
from qrcoverage.plots._panels import plot_panel
from qrcoverage.plots._population_views import plot_coverage_against_n, plot_diagnosis, plot_row_coverage
from qrcoverage.plots._sheets import checks_figure, experiment_figure
from qrcoverage.plots._theory import plot_coverage, plot_reach

__all__ = [
    "checks_figure",
    "experiment_figure",
    "plot_convergence",
    "plot_coverage",
    "plot_coverage_against_n",
    "plot_coverage_law",
    "plot_diagnosis",
    "plot_dual_histogram",
    "plot_dual_law",
    "plot_interval",
    "plot_panel",
    "plot_reach",
    "plot_row_coverage",
]
