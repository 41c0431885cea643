"""The command `plan`."""

from typing import Annotated

from qrcoverage import asymptotics
from qrcoverage._base import ignored
from qrcoverage.cli import _options as options
from qrcoverage.cli._output import show, to_json
from qrcoverage.cli._sentences import sample_meaning
from qrcoverage.model import QRCoverageWarning


def plan(
    d: Annotated[int, options.whole("--d", help="The number of features, not counting the intercept.")],
    tau: options.Tau,
    coverage: Annotated[float, options.real(help="The P(Y <= prediction) to reach, between --tau and 0.5.")],
    assurance: Annotated[
        float | None, options.real(help="The share of training sets that must reach it. By default, their mean must.")
    ] = None,
    l1: options.Lasso = 0,
    l2: options.Ridge = 0,
    noise: options.Noise = None,
    signal: options.Signal = None,
    json: options.Json = False,
) -> None:
    """Find how many rows a coverage needs."""
    laws = options.laws(l1, l2, noise, signal)
    n = asymptotics.sample_size(d, tau, coverage, assurance, **laws)
    with ignored(QRCoverageWarning):  # `sample_size` has given the same one
        sample = asymptotics.predict_sample(n, d, tau, **laws)
    options.echo(laws)
    if json:
        wish = {"n": n, "d": d, "tau": tau, "coverage": coverage, "assurance": assurance}
        show(to_json(wish | {"sample": sample.to_dict()}))
        return
    how = "on average" if assurance is None else f"for {100 * assurance:.10g}% of training sets"
    show(
        f"With d = {d:,} features, a fit at tau = {tau:g} needs n = {n} rows to reach the coverage {coverage:g} {how}.",
        sample_meaning(sample),
    )
