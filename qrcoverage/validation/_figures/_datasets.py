"""The paper's two real data sets: find them, download them on request, and read them."""

import codecs
import csv
import http.client
import io
import os
import urllib.request
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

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


_COMMUNITIES = _Source(
    "Communities and Crime", "communities.data", "communities.data", "183/communities+and+crime.zip",
    "10.24432/C53W3X", 1994, 128,
)  # fmt: skip
_NEWS = _Source(
    "Online News Popularity", "OnlineNewsPopularity.csv", "OnlineNewsPopularity*.csv",
    "332/online+news+popularity.zip", "10.24432/C5NS3V", 39_644, 61,
)  # fmt: skip
# Each of these but `url` is, nearly or exactly, a linear combination of the columns that stay.
_NEWS_DROPPED = ["url", "weekday_is_sunday", "is_weekend", "rate_negative_words", "LDA_04"]


def load_communities(
    folder: str | os.PathLike[str] | None = None, *, download: bool = False, mirror: str = _REPOSITORY
) -> tuple[pd.DataFrame, "pd.Series[float]"]:
    """Return the 99 complete features of Communities and Crime, and the violent crime rate.

    The data are by Redmond (2002), UCI Machine Learning Repository, doi:10.24432/C53W3X, CC BY 4.0.

    Args:
        folder: Where `communities.data` is. By default the cache: `$QRCOVERAGE_CACHE`, or else `~/.cache/qrcoverage`.
        download: Whether to fetch the file into `folder` if it is not there.
        mirror: The address to fetch from, laid out like the UCI repository.

    Returns:
        X and y. `X.attrs["title"]` names the data, and says so if the file holds only part of them.
    """
    path = _find(_COMMUNITIES, folder, download, mirror)
    cells = _cells(path, _COMMUNITIES)
    _check_labels(cells.iloc[:, 0], r"\d+", "the number of a state", path)
    cells = cells.iloc[:, 5:]
    cells.columns = pd.Index([*(f"x{k}" for k in range(6, 128)), "ViolentCrimesPerPop"])
    incomplete = (cells.iloc[:, :-1] == "?").any()
    if incomplete.sum() > 23:
        raise ValueError(f"{path} must have 99 features with no '?', got {(~incomplete).sum()}")
    return _split(_numbers(cells.drop(columns=incomplete.index[incomplete]), path), "ViolentCrimesPerPop", _COMMUNITIES)


def load_news(
    folder: str | os.PathLike[str] | None = None, *, download: bool = False, mirror: str = _REPOSITORY
) -> tuple[pd.DataFrame, "pd.Series[float]"]:
    """Return 55 linearly independent features of Online News Popularity, and the number of shares.

    The data are by Fernandes, Vinagre, Cortez and Sernadela (2015), UCI Machine Learning Repository,
    doi:10.24432/C5NS3V, CC BY 4.0. The file is `OnlineNewsPopularity.csv`, or a part of it whose name starts the same
    way. The arguments and the result are as for `load_communities`.
    """
    path = _find(_NEWS, folder, download, mirror)
    cells = _cells(path, _NEWS)
    header = [str(name).strip() for name in cells.iloc[0]]
    if missing := [name for name in [*_NEWS_DROPPED, "shares"] if name not in header]:
        raise ValueError(f"{path} must start with the header of {_NEWS.title}, but has no column {missing[0]!r}")
    cells = cells.iloc[1:].set_axis(header, axis=1)
    _check_labels(cells["url"], r"https?://.*", "the address of an article", path)
    return _split(_numbers(cells.drop(columns=_NEWS_DROPPED), path), "shares", _NEWS)


def _find(source: _Source, folder: str | os.PathLike[str] | None, download: bool, mirror: str) -> Path:
    place = Path(os.environ.get("QRCOVERAGE_CACHE", "~/.cache/qrcoverage") if folder is None else folder).expanduser()
    if place.is_file():
        raise NotADirectoryError(f"folder must be the folder that holds {source.file}, got the file {place}")
    if (place / source.file).is_file():
        return place / source.file
    parts = sorted(place.glob(source.pattern))
    if len(parts) > 1:
        raise ValueError(f"{place} holds several files of {source.title}: {parts[0].name}, {parts[1].name}; keep one")
    if parts:
        return parts[0]
    by_hand = f"get {source.file} from https://doi.org/{source.doi} and put it in {place}"
    if not download:
        raise FileNotFoundError(
            f"{source.title} is missing: {by_hand}, or ask for a download (download=True, --download)"
        )
    try:
        _download(f"{mirror.rstrip('/')}/{source.archive}", source, place)
    except (OSError, ValueError, http.client.HTTPException, zipfile.BadZipFile) as error:
        raise FileNotFoundError(f"{source.title} could not be downloaded ({error}): {by_hand}") from error
    return place / source.file


def _download(url: str, source: _Source, place: Path) -> None:
    with urllib.request.urlopen(url, timeout=60) as response, zipfile.ZipFile(io.BytesIO(response.read())) as archive:
        members = [name for name in archive.namelist() if PurePosixPath(name).name == source.file]
        if not members:
            raise ValueError(f"the archive holds no {source.file}")
        content = archive.read(members[0])
    place.mkdir(parents=True, exist_ok=True)
    partial = place / f".{source.file}.{os.getpid()}"
    partial.write_bytes(content)
    partial.replace(place / source.file)


def _cells(path: Path, source: _Source) -> pd.DataFrame:
    """Return the file as a table of text, indexed by line number. Only its numbers matter, so any code page will do."""
    raw = path.read_bytes()
    is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    lines = {number: line for number, line in enumerate(text.splitlines(), 1) if line.strip(' ,;\t"\x1a')}
    if len(lines) < 2:
        raise ValueError(f"{path} must hold the rows of {source.title}, but is empty or has a single line")
    delimiter = max(";\t,", key=lambda mark: next(iter(lines.values())).count(mark) >= source.columns - 1)
    rows = {
        number: next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for number, line in lines.items()
    }
    for number, row in rows.items():
        if len(row) < source.columns or any(cell.strip() for cell in row[source.columns :]):
            raise ValueError(f"{path}, line {number}: {source.title} has {source.columns} columns, got {len(row)}")
    return pd.DataFrame([[cell.strip() for cell in row[: source.columns]] for row in rows.values()], index=list(rows))


def _check_labels(labels: "pd.Series[str]", pattern: str, meaning: str, path: Path) -> None:
    """Refuse a row that is no observation, such as a row of totals, since its numbers would pass for data."""
    odd = labels[~labels.str.fullmatch(pattern)]
    if len(odd):
        raise ValueError(f"{path}, line {odd.index[0]}: a row must start with {meaning}, got {odd.iloc[0]!r}")


def _numbers(cells: pd.DataFrame, path: Path) -> pd.DataFrame:
    numbers: pd.DataFrame = cells.apply(pd.to_numeric, errors="coerce").astype(float)
    bad = np.argwhere(~np.isfinite(numbers.to_numpy()))
    if bad.size:
        row, column = bad[0]
        raise ValueError(
            f"{path}, line {cells.index[row]}: {cells.columns[column]} must be a number with a decimal point, got "
            f"{cells.iat[row, column]!r}; use the file as the repository gives it"
        )
    return numbers.reset_index(drop=True)


def _split(table: pd.DataFrame, target: str, source: _Source) -> tuple[pd.DataFrame, "pd.Series[float]"]:
    X = table.drop(columns=target)
    part = "" if len(X) == source.rows else f" ({len(X):,} of {source.rows:,} rows, not a random sample)"
    X.attrs["title"] = source.title + part
    return X, table[target]
