"""Random files with the layout of the paper's two data sets."""

import numpy as np


def _numbers(rows, columns):
    return [[f"{value:.4f}" for value in row] for row in np.random.default_rng(0).random((rows, columns))]


def communities_text(rows):
    return "".join(
        ",".join(["1", "?", "?", "Town", "1", *row[:99], *["?"] * 23, row[99]]) + "\n" for row in _numbers(rows, 100)
    )


def news_text(rows):
    named = ["weekday_is_sunday", "is_weekend", "rate_negative_words", "LDA_04", "shares"]
    header = ", ".join(["url", *(f"feature_{k}" for k in range(55)), *named])
    return header + "\n" + "".join(",".join(["http://example.org/article", *row]) + "\n" for row in _numbers(rows, 60))
