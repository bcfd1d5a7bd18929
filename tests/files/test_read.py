import csv
import gzip
import io
import pickle
import warnings
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import thoi_fast as tf

VALUES = (np.random.default_rng(0).normal(size=(12, 3)) * [1, 10, 2000]).round(4)
FRAME = pd.DataFrame(VALUES, columns=["Précuneus", "L Amy", "Größe"])
CSV = FRAME.to_csv(index=False)
HEADER, BODY = CSV.split("\n", 1)


NAMED = {
    "clean": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": FRAME.to_csv(index=False, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "old mac line ends": CSV.replace("\n", "\r"),
    "gzip": gzip.compress(CSV.encode()),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands": FRAME.to_csv(index=False, float_format="{:,.4f}".format),
    "declared separator": "sep=|\n" + CSV.replace(",", "|"),
    "padded": CSV.replace(",", " ,  "),
    "trailing separator": CSV.replace("\n", ",\n"),
    "title": "Resting state, session 2\n\n" + CSV,
    "padded title": "Study 7,,\nTR,2.0,\n,,\n" + CSV,
    "blank rows": CSV.replace("\n", "\n\n,,\n"),
    "comments": f"# made on 2020-01-01\n# {HEADER}\n{BODY}# end\n",
    "pandas index": FRAME.to_csv(),
    "index saved twice": FRAME.reset_index(names="Unnamed: 0").to_csv(index=False),
    "R write.csv": FRAME.set_axis([f"t{i}" for i in range(12)]).to_csv(
        quoting=csv.QUOTE_NONNUMERIC
    ),
    "R write.table": FRAME.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "unicode minus": CSV.replace("-", "\u2212"),
}


@pytest.mark.parametrize("form", NAMED)
def test_text_as_people_save_it(saved, form):
    pd.testing.assert_frame_equal(tf.read(saved(NAMED[form], "DATA.TXT")), FRAME, check_exact=True)


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        "A title\n" + BODY,
        "\n".join("".join(f"{v:16.7E}" for v in row) for row in VALUES),
        BODY.replace(",", " ").replace(".", ","),
        pd.DataFrame(VALUES).to_csv(),
        pd.DataFrame(VALUES).to_csv(index=False),
    ],
)
def test_text_without_names(saved, text):
    np.testing.assert_array_equal(tf.read(saved(text)), VALUES)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1252", list(FRAME)), ("cp1251", ["Гиппокамп", "Таламус слева", "Миндалина"])],
)
def test_code_pages(saved, encoding, names):
    path = saved(FRAME.set_axis(names, axis=1).to_csv(index=False).encode(encoding))
    with pytest.warns(tf.ThoiFastWarning, match="encoding="):
        assert tf.read(path).equals(tf.read(path, encoding=encoding))
    assert list(tf.read(path, encoding=encoding)) == names


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            FRAME.assign(subject="s 1").to_csv(index=False),
            "'subject' has text.*exclude=",
            {"exclude": "SUBJECT"},
        ),
        (
            FRAME.assign(at="2024-01-02 10:00").to_csv(index=False, sep="\t"),
            "time stamp.*exclude=",
            {"columns": "0-2"},
        ),
        (
            FRAME.reset_index(names="row").to_csv(index=False),
            "'row' rises in even steps.*exclude=",
            {"exclude": [0]},
        ),
        (FRAME.to_csv(header=False), "'var_0' rises in even steps", {"exclude": 0}),
        ("1002,1007,2035\n" + BODY, "header=", {"header": True}),
        ("#DIV/0!,1.5,2.5\n" + BODY, "Line 1 looks like data", {"skip_rows": 1}),
        (f"{HEADER}\n1.5,oops,2.5\n{BODY}", "Line 2 .*'oops'", {"skip_rows": 2}),
    ],
)
def test_the_option_that_a_message_names_works(saved, text, message, options):
    with pytest.raises(ValueError, match=message):
        tf.read(saved(text))
    np.testing.assert_array_equal(tf.read(saved(text), **options), VALUES)


def test_ambiguous_decimal_mark(saved):
    path = saved("a;b\n1,234;5,678\n2,500;1,000\n")
    with pytest.raises(ValueError, match="'1,234'.*decimal="):
        tf.read(path)
    assert tf.read(path, decimal=",")["a"].tolist() == [1.234, 2.5]
    assert tf.read(path, decimal=".")["a"].tolist() == [1234, 2500]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of numbers"),
        (CSV + "1.5,2.5\n", "Line 14 has 2 values"),
        (CSV + "1.5,2.5,3.5,4.5\n", "Line 14 has 4 values"),
        (CSV + "1.5,1_0,2.5\n", "'1_0' in line 14"),
        (CSV + CSV, "line 14"),
        (gzip.compress(CSV.encode())[:-20], "truncated or damaged"),
        (pickle.dumps(VALUES), "neither text nor"),
    ],
)
def test_broken_text(saved, content, message):
    with pytest.raises(ValueError, match=f"data.csv.*{message}"):
        tf.read(saved(content))


def test_missing_values_stay_missing(saved):
    values = tf.read(saved("NaN,NA,nan\n" + BODY + "1.5,,#N/A\n")).to_numpy()
    assert np.isnan(values).sum(1).tolist() == [3, *[0] * 12, 2]


@pytest.mark.parametrize("header", [True, False])
def test_variables_in_rows(saved, header):
    assert tf.read(saved(FRAME.T.to_csv(header=header)), transpose=True).equals(FRAME)


def test_several_files_are_aligned_or_refused(saved):
    other = saved(FRAME.iloc[:, ::-1].rename(columns=str.upper).to_csv(index=False), "b.csv")
    assert all(frame.equals(FRAME) for frame in tf.read([saved(CSV), other]))
    with pytest.raises(ValueError, match="c.csv differ.*'L Amy', 'R Amy'"):
        tf.read([saved(CSV), saved(CSV.replace("L Amy", "R Amy"), "c.csv")])


def save_mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "npz": lambda path, **arrays: np.savez_compressed(path, **arrays),
    "mat": lambda path, **arrays: scipy.io.savemat(path, arrays),
    "v73.mat": save_mat73,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_containers(tmp_path, suffix):
    path, cube = tmp_path / f"data.{suffix}", np.stack([VALUES, -VALUES], -1)
    WRITERS[suffix](path, ts=VALUES, tr=np.array([[2.0]]))
    np.testing.assert_array_equal(tf.read(path), VALUES)
    WRITERS[suffix](path, ts=VALUES, cube=cube)
    with pytest.raises(ValueError, match="several.*variable="):
        tf.read(path)
    np.testing.assert_array_equal(tf.read(path, variable="cube", dataset_axis=2), [VALUES, -VALUES])


def test_matlab_cells_in_a_struct(tmp_path):
    cells = np.empty(2, object)
    cells[:] = VALUES, VALUES[:8]
    scipy.io.savemat(tmp_path / "data.mat", {"study": {"subjects": cells, "name": "rest"}})
    assert [frame.shape for frame in tf.read(tmp_path / "data.mat")] == [(12, 3), (8, 3)]


def test_npy_parquet_and_xlsx(tmp_path):
    np.save(tmp_path / "data.npy", VALUES.astype(">f4"))
    assert tf.prepare(tf.read(tmp_path / "data.npy")).dtype.itemsize == 4
    FRAME.set_axis(np.arange(12) ** 2).to_parquet(tmp_path / "data.parquet")
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        pd.DataFrame({"note": ["pilot"]}).to_excel(book, sheet_name="About", index=False)
        FRAME.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "Resting state"
    assert all(
        frame.equals(FRAME)
        for frame in tf.read([tmp_path / "data.parquet", tmp_path / "data.xlsx"])
    )


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([{"a": 1}], object)
    np.save(tmp_path / "data.npy", objects)
    np.savez(tmp_path / "data.npz", x=objects)
    for name in ("data.npy", "data.npz"):
        with pytest.raises(ValueError, match="Python objects"):
            tf.read(tmp_path / name)


def test_a_header_that_claims_a_huge_array(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**6)}
    )
    (tmp_path / "data.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "data.npz", "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    for name in ("data.npy", "data.npz"):
        with pytest.raises(tf.ReadError, match=f"{name} is truncated or damaged"):
            tf.read(tmp_path / name)


@settings(max_examples=150)
@given(st.data())
def test_round_trip(tmp_path_factory, case):
    name = st.text("abXYéß_ ,;.-", max_size=6).map(lambda text: f"r{text}x")
    names = case.draw(st.lists(name, min_size=2, max_size=6, unique=True))
    random = np.random.default_rng(case.draw(st.integers(0, 999)))
    values = random.normal(
        size=(case.draw(st.integers(8, 19)), len(names))
    ) * 10.0 ** random.integers(-8, 9, len(names))
    frame, separator = pd.DataFrame(values, columns=names), case.draw(st.sampled_from(",;\t| "))
    text = frame.to_csv(
        sep=separator,
        decimal=case.draw(st.sampled_from(".,")),
        index=separator != " " and case.draw(st.booleans()),
        lineterminator=case.draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=case.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    text = case.draw(st.sampled_from(["", "\n", "Title\n"])) + text
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    path.write_bytes(text.encode(case.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))))
    pd.testing.assert_frame_equal(tf.read(path), frame, check_exact=True)


@settings(max_examples=300)
@given(st.text('0123456789.,;\t\n\n "#-eaN', max_size=60))
def test_any_text_gives_a_table_or_a_reason(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    with warnings.catch_warnings(action="ignore"):
        try:
            assert tf.read(path).size > 0
        except ValueError as error:
            assert "damaged" not in str(error) and "any.csv" in str(error)


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("cleaned_timeseries.tsv", {}, (152, 101)),
        ("timeseries.tsv.gz", {}, (152, 2035)),
        ("ts.mat", {}, (818, 333)),
        ("ts_m20_p001.txt", {"transpose": True}, (200, 20)),
    ],
)
def test_files_of_the_field(shared_data, name, options, shape):
    frame = tf.read(shared_data / "files" / name, **options)
    assert frame.shape == shape
    if ".tsv" in name:
        np.testing.assert_array_equal(frame, np.loadtxt(shared_data / "files" / name, skiprows=1))
