"""The paper's two real data sets: find them, download them on request, and read them."""

from __future__ import annotations

import http.client
import io
import os
import re
import urllib.request
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from qrcoverage._base._refusals import InvalidValueError, MissingFileError, Remedy
from qrcoverage._files._column_kinds import labels_of, values_of
from qrcoverage._files._number_text import read_numbers
from qrcoverage._files._read import read_table
from qrcoverage._files._sheet import Sheet

_REPOSITORY = "https://archive.ics.uci.edu/static/public"


@dataclass(frozen=True)
class _Source:
    title: str
    file: str
    pattern: str
    archive: str
    doi: str
    rows: int
    columns: int
    features: int


_COMMUNITIES = _Source(
    "Communities and Crime", "communities.data", "communities.data", "183/communities+and+crime.zip",
    "10.24432/C53W3X", 1994, 128, 99,
)  # fmt: skip
_NEWS = _Source(
    "Online News Popularity", "OnlineNewsPopularity.csv", "OnlineNewsPopularity*.csv",
    "332/online+news+popularity.zip", "10.24432/C5NS3V", 39_644, 61, 55,
)  # fmt: skip
# Each of these but `url` is, nearly or exactly, a linear combination of the columns that stay.
_NEWS_DROPPED = ["url", "weekday_is_sunday", "is_weekend", "rate_negative_words", "LDA_04"]
_NEWS_FEATURES = (
    "timedelta", "n_tokens_title", "n_tokens_content", "n_unique_tokens", "n_non_stop_words",
    "n_non_stop_unique_tokens", "num_hrefs", "num_self_hrefs", "num_imgs", "num_videos", "average_token_length",
    "num_keywords", "data_channel_is_lifestyle", "data_channel_is_entertainment", "data_channel_is_bus",
    "data_channel_is_socmed", "data_channel_is_tech", "data_channel_is_world", "kw_min_min", "kw_max_min", "kw_avg_min",
    "kw_min_max", "kw_max_max", "kw_avg_max", "kw_min_avg", "kw_max_avg", "kw_avg_avg", "self_reference_min_shares",
    "self_reference_max_shares", "self_reference_avg_sharess", "weekday_is_monday", "weekday_is_tuesday",
    "weekday_is_wednesday", "weekday_is_thursday", "weekday_is_friday", "weekday_is_saturday", "LDA_00", "LDA_01",
    "LDA_02", "LDA_03", "global_subjectivity", "global_sentiment_polarity", "global_rate_positive_words",
    "global_rate_negative_words", "rate_positive_words", "avg_positive_polarity", "min_positive_polarity",
    "max_positive_polarity", "avg_negative_polarity", "min_negative_polarity", "max_negative_polarity",
    "title_subjectivity", "title_sentiment_polarity", "abs_title_subjectivity", "abs_title_sentiment_polarity",
)  # fmt: skip
_NAME_PLACE = 3


def load_communities(
    folder: str | os.PathLike[str] | None = None, *, download: bool = False, mirror: str = _REPOSITORY
) -> tuple[pd.DataFrame, pd.Series[float]]:
    """Return the 99 complete features of Communities and Crime, and the violent crime rate.

    The data are by Redmond (2002), UCI Machine Learning Repository, doi:10.24432/C53W3X, CC BY 4.0.

    Args:
        folder: Where `communities.data` is. By default the cache: `$QRCOVERAGE_CACHE`, or else `~/.cache/qrcoverage`.
        download: Whether to fetch the file into `folder` if it is not there.
        mirror: The address to fetch from, laid out like the UCI repository.

    Returns:
        X and y. `X.attrs["title"]` names the data, and says so if the file holds only part of them.
    """
    sheet = read_table(_find(_COMMUNITIES, folder, download, mirror), ["ViolentCrimesPerPop"])
    # The published file has no header. Its fourth column names the community, which places the others.
    texts = (j for j in range(_NAME_PLACE, len(sheet.names)) if read_numbers(sheet, j).bad.mean() > 0.5)
    first = next(texts, _NAME_PLACE) - _NAME_PLACE
    if len(sheet.names) - first < _COMMUNITIES.columns:
        raise InvalidValueError(f"{sheet.source}: {_COMMUNITIES.title} has 128 columns, got {len(sheet.names) - first}")
    _check_labels(sheet, first, r"\d+", "the number of a state")
    columns = {f"x{k + 1}": first + k for k in range(5, _COMMUNITIES.columns - 1)}
    complete = {name: j for name, j in columns.items() if not np.isnan(values_of(sheet, j, "number")).any()}
    if len(complete) < _COMMUNITIES.features:
        raise InvalidValueError(f"{sheet.source} must have 99 features with no '?', got {len(complete)}")
    return _split(sheet, complete | {"ViolentCrimesPerPop": first + _COMMUNITIES.columns - 1}, _COMMUNITIES)


def load_news(
    folder: str | os.PathLike[str] | None = None, *, download: bool = False, mirror: str = _REPOSITORY
) -> tuple[pd.DataFrame, pd.Series[float]]:
    """Return 55 linearly independent features of Online News Popularity, and the number of shares.

    The data are by Fernandes, Vinagre, Cortez and Sernadela (2015), UCI Machine Learning Repository,
    doi:10.24432/C5NS3V, CC BY 4.0. The file is `OnlineNewsPopularity.csv`, or a part of it whose name starts the same
    way. The arguments and the result are as for `load_communities`.
    """
    sheet = read_table(_find(_NEWS, folder, download, mirror), ["shares"])
    if missing := [name for name in [*_NEWS_DROPPED, "shares"] if sheet.position(name) is None]:
        raise InvalidValueError(
            f"{sheet.source} must have the header of {_NEWS.title}, but has no column {missing[0]!r}"
        )
    (url, *dropped), shares = (sheet.find(name, name) for name in _NEWS_DROPPED), sheet.find("shares", "shares")
    _check_labels(sheet, url, r"https?://.*", "the address of an article")
    if all(sheet.position(name) is not None for name in _NEWS_FEATURES):
        features = {name: sheet.find(name, name) for name in _NEWS_FEATURES}
    else:  # renamed, and so known by their place
        features = {sheet.names[j]: j for j in range(url + 1, shares) if j not in dropped}
    if len(features) != _NEWS.features:
        lacking = next(name for name in _NEWS_FEATURES if sheet.position(name) is None)
        raise InvalidValueError(
            f"{sheet.source} must have the 55 features of {_NEWS.title}, but has no column {lacking!r}"
        )
    return _split(sheet, features | {"shares": shares}, _NEWS)


def _find(source: _Source, folder: str | os.PathLike[str] | None, download: bool, mirror: str) -> Path:
    place = Path(os.environ.get("QRCOVERAGE_CACHE", "~/.cache/qrcoverage") if folder is None else folder).expanduser()
    if place.is_file():
        raise NotADirectoryError(f"folder must be the folder that holds {source.file}, got the file {place}")
    if (place / source.file).is_file():
        return place / source.file
    parts = sorted(place.glob(source.pattern))
    if len(parts) > 1:
        raise InvalidValueError(
            f"{place} holds several files of {source.title}: {parts[0].name}, {parts[1].name}; keep one"
        )
    if parts:
        return parts[0]
    by_hand = f"get {source.file} from https://doi.org/{source.doi} and put it in {place}"
    if not download:
        raise MissingFileError(f"{source.title} is missing", remedies=[by_hand, Remedy("pass {}", "download", True)])
    try:
        _download(f"{mirror.rstrip('/')}/{source.archive}", source, place)
    except (OSError, ValueError, http.client.HTTPException, zipfile.BadZipFile) as error:
        raise MissingFileError(f"{source.title} could not be downloaded ({error}): {by_hand}") from error
    return place / source.file


def _download(url: str, source: _Source, place: Path) -> None:
    with urllib.request.urlopen(url, timeout=60) as response, zipfile.ZipFile(io.BytesIO(response.read())) as archive:
        members = [name for name in archive.namelist() if PurePosixPath(name).name == source.file]
        if not members:
            raise InvalidValueError(f"the archive holds no {source.file}")
        content = archive.read(members[0])
    place.mkdir(parents=True, exist_ok=True)
    partial = place / f".{source.file}.{os.getpid()}"
    partial.write_bytes(content)
    partial.replace(place / source.file)


def _check_labels(sheet: Sheet, j: int, pattern: str, meaning: str) -> None:
    """Refuse a row that is no observation, such as a row of totals, since its numbers would pass for data."""
    for line, label in zip(sheet.lines, labels_of(sheet, j), strict=True):
        if not re.fullmatch(pattern, label):
            raise InvalidValueError(f"{sheet.source}, line {line}: a row must start with {meaning}, got {label!r}")


def _split(sheet: Sheet, columns: dict[str, int], source: _Source) -> tuple[pd.DataFrame, pd.Series[float]]:
    """Return X and y from these columns, of which the last is the target."""
    table = pd.DataFrame({name: values_of(sheet, j, "number") for name, j in columns.items()})
    for name, j in columns.items():
        if table[name].hasnans:
            raise sheet.refusal(table[name].isna().argmax(), j, "is missing; use the file as the repository gives it")
    X = table.iloc[:, :-1].copy()
    part = "" if len(X) == source.rows else f" ({len(X):,} of {source.rows:,} rows, not a random sample)"
    X.attrs["title"] = source.title + part
    return X, table.iloc[:, -1]
