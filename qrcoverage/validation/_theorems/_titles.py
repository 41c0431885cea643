"""What a reader of the paper calls each check: the number of its result, and a plain name."""

from qrcoverage._base import choice

_RESULTS = {
    "prop:initial_loo_comparison": ("Proposition 3.1", "signs of the duals"),
    "thm:loo_equivalence": ("Theorem 3.1", "duals give leave-one-out coverage"),
    "thm:main_asym_consistency": ("Theorem 4.1", "law of the duals"),
    "corr:loo_cov_consistency": ("Corollary 4.1", "coverage"),
    "corr:quantile_consistency": ("Corollary 4.2", "quantile of the duals"),
    "thm:add_adj_high_dim": ("Theorem 4.2", "fixed intercept"),
    "thm:primal_convergence": ("Theorem B.1", "intercept and error"),
    "prop:M_u_is_0": ("Proposition B.4", "two atoms"),
    "prop:norm_conv": ("Proposition B.5", "size of the duals"),
}


def title_of(check: str) -> str:
    """Return the title of a check. One that tests no numbered result has only its own name."""
    return ", ".join(_RESULTS.get(check, [check]))


def check_named(name: object, checks: list[str], argument: str) -> str:
    """Return the key of the check with this key, number or title. Case and punctuation do not matter."""

    def letters(text: object) -> str:
        return "".join(filter(str.isalnum, str(text).lower()))

    numbers = {check: _RESULTS.get(check, [check])[0] for check in checks}
    for check, number in numbers.items():
        if letters(name) in map(letters, (check, number, title_of(check))):
            return check
    return choice(argument, name, numbers.values())  # which refuses it, since none matched
