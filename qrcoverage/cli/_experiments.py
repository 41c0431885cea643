"""The commands `validate` and `reproduce`."""

import re
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from qrcoverage import plots, validation
from qrcoverage._base._arguments import integer
from qrcoverage._base._refusals import InvalidValueError
from . import _options as options
from ._output import in_flags, save, say, show, to_json


def validate(
    quick: options.Quick = False,
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write report.json and plots here.")] = None,
    seed: options.Seed = 0,
    check: Annotated[
        list[str] | None, Option(metavar="NAME", help="Run only this check, such as theorem4.1. May be repeated.")
    ] = None,
    gamma: Annotated[
        float | None, options.real(help="With --tau: check this setting in place of the default suite.")
    ] = None,
    tau: Annotated[float | None, options.real(help="The quantile level of that setting.")] = None,
    *,
    model: options.ModelFlags,
    intercept: Annotated[float | None, options.real(help="The intercept for the check that fixes it.")] = None,
    design: Annotated[str, Option(help="gaussian, rademacher, t[:df] or correlated[:rho].")] = "gaussian",
) -> None:
    """Check the theory against simulation.

    Exits with 1 if a check fails, or if none could run.
    """
    from qrcoverage.validation._theorems._report import check_named

    names = [check_named(name, list(validation.CHECKS), "--check") for name in check or validation.CHECKS]
    laws = model.laws
    if gamma is not None and tau is not None:
        scenarios = [validation.Scenario(gamma, tau, intercept=intercept, design=design, checks=names, **laws)]
    elif (gamma, tau, model, intercept, design) == (None, None, options.ModelFlags(), None, "gaussian"):
        suite = [
            replace(s, checks=[name for name in s.checks or names if name in names]) for s in validation.default_suite()
        ]
        scenarios = [scenario for scenario in suite if scenario.checks]
    else:
        raise InvalidValueError("a setting of your own needs both --gamma and --tau")
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
    report = validation.validate(scenarios, quick=quick, seed=seed, n_jobs=jobs, scheduler=scheduler)
    model.echo()
    show(report)
    if out is not None:
        (out / "report.json").write_text(to_json(report.to_dict()) + "\n", encoding="utf-8")
        for name, results in groupby(report.results, lambda result: result.scenario):
            save(plots.checks_figure(list(results)), out / f"{re.sub('[^a-z0-9.]+', '-', name.lower()).strip('-')}.png")
    if not report.passed:
        raise Exit(1)


def reproduce(
    figures: Annotated[list[str] | None, Argument(metavar="[FIGURE]...", help="From 1 to 7. All by default.")] = None,
    quick: options.Quick = False,
    data: Annotated[Path | None, Option(metavar="DIR", help="The folder with the two data sets of Figure 7.")] = None,
    download: Annotated[bool, Option("--download", help="Fetch missing data from the UCI repository.")] = False,
    out: Annotated[Path, Option(metavar="DIR", help="Where pictures, tables and checkpoints go.")] = Path("figures"),
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
) -> None:
    """Redraw the paper's figures with the theory over them.

    Run it again to resume.
    """
    numbers = sorted({_figure_number(text) for text in figures}) if figures else list(range(1, 8))
    if 7 in numbers:
        try:  # now, and not after the other figures have run
            validation.load_communities(data, download=download)
            validation.load_news(data, download=download)
        except FileNotFoundError as error:
            if figures or data is not None or download:
                raise
            say(f"skipping Figure 7. {in_flags(error, ['--data', '--download'])}")
            numbers.remove(7)
    out.mkdir(parents=True, exist_ok=True)
    for number in numbers:
        experiment = validation.reproduce(
            number, quick=quick, data=data, checkpoints=out / "checkpoints", seed=seed, n_jobs=jobs, scheduler=scheduler
        )
        stem = out / f"figure{number}"
        experiment.to_frame().to_csv(f"{stem}.csv", index=False)
        experiment.to_frame("theory").to_csv(f"{stem}_theory.csv", index=False)
        experiment.trials.to_csv(f"{stem}_trials.csv", index=False)
        save(plots.experiment_figure(experiment), stem.with_suffix(".png"))
        show(f"{stem}.png: {experiment.title}")


def _figure_number(text: str) -> int:
    match = re.fullmatch(r"(?:fig|figure)?(\d+)", text.lower())
    if match is None:
        raise InvalidValueError(f"FIGURE must be a number from 1 to 7, got {text!r}")
    return integer("FIGURE", int(match[1]), 1, 7)
