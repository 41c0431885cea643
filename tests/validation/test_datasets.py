"""The loaders, on made-up files of the right layout, and against a server on this machine."""

import functools
import http.server
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest

import qrcoverage as qc
from tests.made_up_data import communities_text, news_text


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name, member, text in (
        ("183/communities+and+crime.zip", "communities.data", communities_text(5)),
        ("332/online+news+popularity.zip", "OnlineNewsPopularity/OnlineNewsPopularity.csv", news_text(5)),
        ("wrong/183/communities+and+crime.zip", "other.txt", ""),
    ):
        (tmp_path / "site" / name).parent.mkdir(parents=True)
        with zipfile.ZipFile(tmp_path / "site" / name, "w") as archive:
            archive.writestr(member, text)
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=tmp_path / "site")) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize(("load", "features"), [(qc.load_communities, 99), (qc.load_news, 55)])
def test_download_fills_the_cache(load, features, mirror, tmp_path, monkeypatch):
    monkeypatch.setenv("QRCOVERAGE_CACHE", str(tmp_path / "cache"))
    with pytest.raises(FileNotFoundError, match=r"doi\.org.*put it in .*cache"):
        load()
    X, y = load(download=True, mirror=mirror)
    assert (X.shape, y.shape) == ((5, features), (5,))
    assert "not a random sample" in X.attrs["title"]
    assert load()[0].equals(X)


@pytest.mark.parametrize("place", ["missing", "wrong"])
def test_a_failed_download_says_what_to_get_and_leaves_nothing(mirror, tmp_path, place):
    with pytest.raises(FileNotFoundError, match=r"could not be downloaded.*get communities\.data"):
        qc.load_communities(tmp_path / "data", download=True, mirror=f"{mirror}/{place}")
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: (text.replace("\n", "\r\n") + ",,,\r\n\r\n").encode(),
        lambda text: text.replace(",", ";").encode(),
        lambda text: text.replace(",", ";").replace("0.", "0,").encode(),
        lambda text: f"News of 2013\n\n{text}".encode(),
        lambda text: text.replace("\n", ",7\n").replace(" shares,7", " SHARES,extra").encode(),
    ],
)
def test_files_saved_by_other_programs(tmp_path, save):
    path = tmp_path / "OnlineNewsPopularity.csv"
    path.write_text(news_text(4))
    X, y = qc.load_news(tmp_path)
    path.write_bytes(save(news_text(4)))
    again = qc.load_news(tmp_path)
    assert (again[0].equals(X), again[1].equals(y)) == (True, True)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:-200], "line 4: .* 128 columns"),
        (lambda text: text.replace("Town,1,0.", "Town,1,x.", 1), "line 1, column 'V6': 'x.* not a number"),
        (lambda text: text + "Total" + text.splitlines()[0][1:], "line 5: .* state"),
        (lambda text: "", "empty"),
    ],
)
def test_damaged_files_are_refused(tmp_path, spoil, message):
    (tmp_path / "communities.data").write_text(spoil(communities_text(4)))
    with pytest.raises(ValueError, match=message):
        qc.load_communities(tmp_path)


def test_the_real_files(data_folder):
    X, y = qc.load_communities(data_folder)
    assert (X.shape, y.min(), y.max(), X.attrs["title"]) == ((1994, 99), 0, 1, "Communities and Crime")
    X, y = qc.load_news(data_folder)
    assert (X.shape[1], y.name) == (55, "shares")
    assert np.linalg.matrix_rank((X - X.mean()) / X.std()) == 55


@pytest.mark.slow
def test_the_real_files_saved_by_a_spreadsheet(data_folder, tmp_path):
    (news,) = data_folder.glob("OnlineNews*.csv")
    table = (
        pd.read_csv(news, nrows=30, dtype=str)
        .map(lambda cell: cell.replace(".", ","))
        .rename(columns=str.upper)
        .iloc[:, ::-1]
    )
    table.insert(9, "extra", 1.5)
    table.to_csv(tmp_path / news.name, sep=";", decimal=",")
    crime = pd.read_csv(data_folder / "communities.data", header=None, na_values="?").copy().assign(extra="x")
    crime.rename(columns={127: "violentcrimesperpop"}).to_csv(tmp_path / "communities.data", sep=";", decimal=",")
    for load in (qc.load_news, qc.load_communities):
        X, y = load(tmp_path)
        expected = load(data_folder)
        assert (X.equals(expected[0][: len(X)]), y.equals(expected[1][: len(X)])) == (True, True)
