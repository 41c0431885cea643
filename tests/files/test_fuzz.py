"""A damaged file ends in an answer or a one-line refusal. QRCOVERAGE_FUZZ sets the number of files of each kind."""

import io
import os
import random
import zipfile
from pathlib import Path

import numpy as np
import pytest

from qrcoverage._base._refusals import Refusal
from qrcoverage._files._model_matrix import ColumnRoles, model_matrix
from qrcoverage._files._sheet import ReadOptions
from qrcoverage._files._writing import write_table
from tests.cli.homes import homes
from tests.files.spreadsheets import open_document, workbook

TRIALS = int(os.environ.get("QRCOVERAGE_FUZZ", "30"))
HOMES = homes(12).assign(Wait="7:35:00", Load=[f"{k}%" for k in range(12)], site_id=[1, 2, 3] * 4)
ROWS = [list(HOMES), *HOMES.astype(object).to_numpy().tolist()]
SAMPLES = {
    "csv": HOMES.to_csv(index=False).encode(),
    "quoted": HOMES.to_csv(sep=";", decimal=",", quoting=1, date_format="%d/%m/%y").encode(),
    "spaces": HOMES.to_csv(sep=" ", index_label=False).encode(),
    "utf-16": f"Homes\n\n{HOMES.to_csv(sep=chr(9))}\nA footnote".encode("utf-16"),
    "tiny": b"x,Price\nmm,kg\n1,2\n3,4.5\n-999,7\n",
    "xlsx": workbook(["C2:C4"], a=[*ROWS, ["=A1", "#REF!", None, None, None, None, 5]]),
    "ods": open_document(ROWS),
    "parquet": HOMES.astype({"site_id": "category"}).set_index("Ref").to_parquet(compression=None),
}
TOKENS = [
    *(bytes([byte]) for byte in b'",;\t|\n\r \0\xff-.:/%$(9e'),
    *(
        text.encode()
        for text in ("NA", "Total", "1e999", "1e308", "9" * 30, "²", "٣", "\ufeff", "sep=;\n", '""', "\n\n")
    ),
]


def mutated(content, rng):
    if content.startswith(b"PK") and rng.random() < 0.9:  # within the archive, or its checksums would catch everything
        with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            chosen = rng.choice(
                [name for name in source.namelist() if "sheet1" in name or "content" in name] * 30 + source.namelist()
            )
            for name in source.namelist():
                archive.writestr(name, mutated(source.read(name), rng) if name == chosen else source.read(name))
        return file.getvalue()
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 1, 1, 1, 4, 40])
        piece = rng.choice([b"", rng.choice(TOKENS), rng.choice(TOKENS), rng.randbytes(1), content[start:end] * 2])
        content = content[:start] + piece + content[end:]
    return content[: rng.randrange(len(content) + 1)] if rng.random() < 0.15 else content


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_is_answered_or_refused(read, kind):
    intact, answers, messages = model_matrix(read(SAMPLES[kind]), ColumnRoles("Price")), 0, []
    for seed in range(TRIALS):
        rng = random.Random(f"{kind} {seed}")
        content, options = mutated(SAMPLES[kind], rng), ReadOptions(missing=rng.choice([(), ("-999",)]))
        for step in (lambda sheet: model_matrix(sheet, ColumnRoles("Price")).X, intact.new_rows):
            try:
                X = step(sheet := read(content, options=options))
                write_table(sheet, {}, Path(rng.choice(["o.csv", "o.csv", "o.parquet", "o.xlsx"])))
            except Refusal as refusal:
                messages.append(str(refusal))
            else:
                assert np.isfinite(X.to_numpy()).all(), seed
                answers += 1
    assert [message for message in messages if "\n" in message] == []
    assert answers > 0 < len(messages)
