from ._coverage import (
    plot_coverage as plot_coverage,
    plot_coverage_against_n as plot_coverage_against_n,
    plot_coverage_law as plot_coverage_law,
    plot_interval as plot_interval,
    plot_reach as plot_reach,
    plot_reach_around as plot_reach_around,
)
from ._data_views import (
    plot_diagnosis as plot_diagnosis,
    plot_row_coverage as plot_row_coverage,
    plot_slope_against_tau as plot_slope_against_tau,
    plot_slopes as plot_slopes,
)
from ._evidence import (
    checks_figure as checks_figure,
    experiment_figure as experiment_figure,
    plot_convergence as plot_convergence,
    plot_panel as plot_panel,
)
from ._laws import (
    plot_coefficient_law as plot_coefficient_law,
    plot_dual_histogram as plot_dual_histogram,
    plot_dual_law as plot_dual_law,
    plot_selection_tradeoff as plot_selection_tradeoff,
)
