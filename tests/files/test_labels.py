"""Files of text labels, for discrete data."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

import thoi_fast as tf

_random = np.random.default_rng(0)
LEVELS = {
    "mood": ["gêné", "calm"],
    "sleep": ["yes", "no", "none"],
    "gene": ["AA", "Aa", "aa"],
    "score": ["0", "1", "2"],
}
FRAME = pd.DataFrame({name: _random.choice(labels, 60) for name, labels in LEVELS.items()})
HEADER, BODY = FRAME.to_csv(index=False).split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "labels.csv").write_text(text, encoding="utf-8")
        return tf.read(path, labels=True, **options)

    return read


def same(found, names=LEVELS, frame=FRAME):
    """The same samples agree in each variable."""
    assert list(found) == list(names)
    codes, labels = found.to_numpy(), frame.to_numpy()
    np.testing.assert_array_equal(codes[:, None] == codes, labels[:, None] == labels)


@pytest.mark.parametrize(
    ("head", "names"),
    [
        (HEADER, LEVELS),
        (f"Pilot study,,,\n,,,\n{HEADER}", LEVELS),
        (f"Pilot study\n# of May, by day, in ward 2, east\n{HEADER}", LEVELS),
        (f"Diary,,,Clinic\n{HEADER}", ["Diary_mood", "Diary_sleep", "Diary_gene", "Clinic_score"]),
        (f"{HEADER}\n,,,[points]", LEVELS),
        ("L,L,R,R\na,b,a,b", ["L_a", "L_b", "R_a", "R_b"]),
        ("Pilot study,,,", [f"var_{i}" for i in range(4)]),
        ("", [f"var_{i}" for i in range(4)]),
    ],
)
def test_nothing_above_the_data_becomes_a_sample(read, head, names):
    same(read(f"{head}\n{BODY}"), names)


@pytest.mark.parametrize(
    ("frame", "advised"),
    [
        (FRAME, True),
        (FRAME.drop(columns="score"), True),
        (FRAME.assign(score=_random.normal(size=60)), False),
    ],
)
def test_labels_read_as_numbers_lead_to_the_option(tmp_path, frame, advised):
    frame.to_csv(path := tmp_path / "x.csv", index=False)
    with pytest.raises(ValueError, match="text|no rows of numbers") as caught:
        tf.read(path)
    assert ("labels=True" in str(caught.value)) == advised


@pytest.mark.parametrize("words", [FRAME, FRAME.to_numpy(str), FRAME.to_numpy(object)])
def test_labels_in_memory_lead_to_the_option(words):
    with pytest.raises(ValueError, match=r"prepare\(X, discrete=True\)"):
        tf.prepare(words)
    codes = FRAME.apply(lambda column: pd.factorize(column)[0])
    found, expected = (
        tf.nplets_measures(tf.prepare(X, discrete=True), [[0, 1]]) for X in (words, codes)
    )
    np.testing.assert_allclose(found, expected, atol=1e-14)


def test_a_header_that_numbers_the_columns(read):
    bits, trits = (pd.DataFrame(_random.integers(levels, size=(60, 3))) for levels in (2, 3))
    same(read(bits.to_csv(index=False)), "012", bits)
    with pytest.warns(tf.ThoiFastWarning, match="header=True or header=False"):
        assert len(read(trits.to_csv(index=False))) == 61
    same(read(trits.to_csv(index=False), header=True), "012", trits)


def test_variables_in_rows(read, tmp_path):
    same(read(FRAME.T.to_csv(), transpose=True))
    same(read(FRAME.T.to_csv(header=False), transpose=True))
    bare = FRAME.T.to_csv(header=False, index=False)
    same(read(bare, transpose=True), [f"var_{i}" for i in range(4)])
    FRAME.T.to_excel(tmp_path / "x.xlsx")
    FRAME.T.rename(columns=str).to_parquet(tmp_path / "x.parquet")
    for name in ("x.xlsx", "x.parquet"):
        same(tf.read(tmp_path / name, labels=True, transpose=True))


def test_a_sheet_of_words_is_not_passed_over_for_one_of_numbers(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "x.xlsx") as book:
        pd.DataFrame({"version": [1, 2]}).to_excel(book, sheet_name="log")
        FRAME.to_excel(book, sheet_name="diary", index=False)
    with pytest.raises(ValueError, match="several sheets"):
        tf.read(path, labels=True)
    same(tf.read(path, labels=True, variable="diary"))


def test_accents_are_one_label_however_they_are_encoded(read):
    same(read(f"{HEADER}\n{BODY.replace('gêné', unicodedata.normalize('NFD', 'gêné'), 5)}"))


def test_a_label_may_start_like_a_comment(read):
    same(read(f"{HEADER}\n# a comment\n{BODY.replace('calm', '#4')}"))


@pytest.mark.parametrize(
    ("column", "slip"),
    [("mood", "Calm"), ("sleep", "yes."), ("score", "1.0"), ("score", "#DIV/0!")],
)
def test_slips_are_pointed_out_where_they_matter(read, column, slip):
    frame = FRAME.copy()
    frame.loc[7, column] = slip
    with pytest.warns(tf.ThoiFastWarning, match=f"Column '{column}'.*'{slip}'") as caught:
        same(read(frame.to_csv()), frame=frame)
    assert len(caught) == 1
    rest = FRAME.drop(columns=column)
    same(read(frame.to_csv(), exclude=column), rest, rest)
