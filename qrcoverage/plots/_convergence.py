"""The view of one check: its errors against n."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from qrcoverage.plots._drawing import GUIDE, axes, require_drawable, style

if TYPE_CHECKING:
    from qrcoverage.validation import CheckResult


def plot_convergence(result: "CheckResult", ax: Axes | None = None) -> Axes:
    """Draw the root mean square error of each quantity of a check against n, beside a slope of 1/√n."""
    require_drawable("plot_convergence", result)
    ax = axes(ax)
    shown = [finding for finding in result.findings if np.isfinite(finding.rate)]
    if not shown:
        ax.text(0.5, 0.5, result.note or "no rate: the error is zero at some n", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return ax
    for k, finding in enumerate(shown):
        look, label = style(k), f"{finding.quantity} ({finding.rate:.2f})"
        fill = "white" if k >= 6 else look.color
        ax.loglog(
            finding.sizes,
            finding.rms_errors,
            color=look.color,
            marker=look.marker,
            markerfacecolor=fill,
            linestyle=look.dashes,
            label=label,
        )
    n = np.array(shown[0].sizes)
    ax.loglog(
        n, 1.5 * max(finding.rms_errors[0] for finding in shown) * np.sqrt(n[0] / n), label="$1/\\sqrt{n}$", **GUIDE
    )
    ax.set_xticks(n, [str(size) for size in n])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="n", ylabel="root mean square error of a trial")
    ax.legend(
        title="quantity (slope)",
        fontsize="x-small",
        title_fontsize="x-small",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )
    return ax
