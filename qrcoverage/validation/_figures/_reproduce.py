"""`reproduce`: rerun the experiment behind one of the paper's figures."""

import os
from pathlib import Path

from qrcoverage._base import integer
from qrcoverage.validation._figures._datasets import load_communities, load_news
from qrcoverage.validation._figures._experiment import Experiment, Laboratory
from qrcoverage.validation._simulation import runner


def reproduce(
    figure: int,
    *,
    quick: bool = False,
    data: str | os.PathLike[str] | None = None,
    download: bool = False,
    checkpoints: str | os.PathLike[str] | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Experiment:
    """Rerun the experiment behind a figure of the paper, and add what the theory predicts.

    Args:
        figure: From 1 to 7.
        quick: Whether to run fewer trials and test rows than the paper.
        data: For Figure 7, the folder with the data, as in `load_communities`.
        download: For Figure 7, whether to fetch files that are missing.
        checkpoints: A folder in which to record each trial, so that an interrupted run resumes.
        seed: As in `simulate`.
        n_jobs: As in `simulate`.
        scheduler: As in `simulate`.
        progress: As in `simulate`.

    Examples:
        >>> import qrcoverage as qc
        >>> qc.reproduce(1).to_frame()["theory"].round(3).tolist()
        [0.103, 0.122, 0.144, 0.192, 0.244]

    See also:
        `plots.experiment_figure` draws the result.
    """
    from qrcoverage.validation._figures import _real_data_figure, _simulated_figures

    figure, seed = integer("figure", figure, 1, 7), integer("seed", seed, 0)
    sets = {}
    if figure == 7:
        sets = {"communities": load_communities(data, download=download), "news": load_news(data, download=download)}
    experiment = _real_data_figure.figure_7 if figure == 7 else getattr(_simulated_figures, f"figure_{figure}")
    with runner(n_jobs, scheduler, progress) as run:
        folder = None if checkpoints is None else Path(checkpoints)
        return experiment(Laboratory(figure, bool(quick), seed, run, folder, sets))
