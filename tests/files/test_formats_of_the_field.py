"""Files and objects as this field keeps them."""

import bz2
import gzip
import struct

import h5py
import mne
import nibabel
import numpy as np
import oracle
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from oracle import close
from series import autoregressive

import thoi_fast as tf

NAMES = ["LAmy", "RAmy", "PCC", "mPFC", "LIns", "RIns"]
FRAME = pd.DataFrame(oracle.samples(6, 40).round(4), columns=NAMES)
BODY = FRAME.to_csv(index=False, header=False)
NUMBERS = [11, 12, 13, 17, 18, 26]


def same(frame, names, values=FRAME):
    assert list(frame) == list(map(str, names))
    np.testing.assert_array_equal(frame, values)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (FRAME.T.set_axis(NUMBERS).to_csv(sep=" ", header=False), NUMBERS),
        (FRAME.T.set_axis(range(1, 7)).to_csv(index_label="roi"), range(1, 7)),
        (FRAME.T.set_axis([NUMBERS, NAMES]).to_csv(header=False), NAMES),
        (FRAME.T.to_csv(header=False, index=False), [f"var_{i}" for i in range(6)]),
    ],
)
def test_numbered_rows(saved, text, names):
    same(tf.read(saved(text), transpose=True), names)


LEVELS = pd.MultiIndex.from_product([["L", "R"], [0, 1, 2]])


@pytest.mark.parametrize(
    "text",
    [
        FRAME.set_axis(LEVELS, axis=1).to_csv(index=False),
        FRAME.set_axis(LEVELS, axis=1).to_csv(),
        "L,,,R,,\n0,1,2,0,1,2\n" + BODY,
        "Pilot study\n" + FRAME.set_axis(LEVELS, axis=1).to_csv(index=False, sep="\t"),
    ],
)
def test_two_level_header(saved, text):
    same(tf.read(saved(text)), ["L_0", "L_1", "L_2", "R_0", "R_1", "R_2"])


def test_other_headers(saved):
    same(
        tf.read(saved("L,L,L,R,R,R\na,b,c,a,b,c\n" + BODY)),
        ["L_a", "L_b", "L_c", "R_a", "R_b", "R_c"],
    )
    spaced = BODY.replace(",", " ")
    same(tf.read(saved("\xa0".join(NAMES) + "\n" + spaced)), NAMES)
    same(tf.read(saved(FRAME.to_csv(index=False, sep="\xa0"))), NAMES)
    path = saved(f"{','.join(NAMES)}\n{','.join(map(str, NUMBERS))}\n{BODY}")
    with pytest.raises(ValueError, match="labels or data.*header=True and skip_rows=1"):
        tf.read(path)
    same(tf.read(path, header=True, skip_rows=1), NUMBERS)
    assert len(tf.read(path, header=True)) == 41


def test_names_behind_hash_marks(saved):
    path = saved("\t".join(f"#{2001 + i}" for i in range(6)) + "\n" + BODY.replace(",", "\t"))
    for columns in ("2001,2002,2003", ["#2001", "#2002", "2003"]):
        same(tf.read(path, columns=columns), [2001, 2002, 2003], FRAME.iloc[:, :3])
    assert tf.sweep(tf.read(path), include="#2006").top()["names"][0][-1] == "2006"


@pytest.mark.parametrize("events", [{30: ",,,,,,blink\n"}, dict.fromkeys(range(3, 40), "")])
def test_rows_that_omit_an_event_column(saved, events):
    lines = BODY.splitlines()
    text = "".join(
        events.get(i, "") + line + ",go" * (i in events) + "\n" for i, line in enumerate(lines)
    )
    path = saved(",".join([*NAMES, "event\n"]) + text)
    same(tf.read(path, columns=NAMES), NAMES)
    with pytest.raises(ValueError, match="'event' has text.*exclude="):
        tf.read(path)


def test_an_excluded_variable_need_not_be_in_every_file(saved):
    paths = [saved(FRAME.to_csv(index=False)), saved(FRAME.drop(columns="PCC").to_csv(), "b.csv")]
    for order in (paths, paths[::-1]):
        assert [frame.shape for frame in tf.read(order, exclude="PCC")] == [(40, 5)] * 2
    with pytest.raises(ValueError, match="'PCX', which is neither"):
        tf.read(paths, exclude="PCC,PCX")


@pytest.mark.parametrize("label", [None, "region"])
def test_variables_of_a_matrix_are_chosen_on_both_axes(saved, label):
    matrix, text = FRAME.corr(), [label] if label else []
    paths = [
        saved(matrix.to_csv(index_label=label)),
        saved(matrix.iloc[::-1, ::-1].to_csv(index_label=label), "b.csv"),
    ]
    for options in ({"columns": "PCC,LAmy,RAmy"}, {"exclude": NAMES[3:] + text}):
        result = tf.nplets_measures(tf.read(paths, **options), covmat_precomputed=True)
        close(result[0], oracle.measures(matrix.to_numpy(), [[0, 1, 2]] * 2))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=3))
def test_late_rows_are_read_exactly(tmp_path_factory, row):
    path = tmp_path_factory.getbasetemp() / "exact.csv"
    lines = [",".join(form % value for value in row) for form in ("%r", "%+.25E", ' "%r"')]
    path.write_text("1.5,2.5,-3\n" * 900 + "\n".join(lines))
    assert tf.read(path).to_numpy()[900:].tolist() == [row] * 3


def test_odd_lines_deep_in_a_file(saved):
    text = "a,b,note\n" + "1.5,2.5,x\n" * 900 + '# gap\n\n"1,234.5",NA,"two\nlines"\n3.5,−4,y\n'
    close(tf.read(saved(text), exclude="note")[900:], [[1234.5, np.nan], [3.5, -4]], 0)
    with pytest.raises(ValueError, match="'1.5x' in line 902"):
        tf.read(saved("a,b\n" + "1.5,2.5\n" * 900 + "1.5x,2\n"))


def test_datasets_on_the_last_axis(tmp_path):
    random = np.random.default_rng(0)
    cube = np.stack([autoregressive(random, 60, 80) for _ in range(4)], -1)
    scipy.io.savemat(tmp_path / "small.mat", {"ts": random.normal(size=(40, 6, 4))})
    np.save(tmp_path / "smooth.npy", cube)
    np.save(tmp_path / "matrices.npy", np.stack([FRAME.corr()] * 4, -1))
    for path in tmp_path.iterdir():
        with pytest.warns(tf.ThoiFastWarning, match=r"read as \d+ datasets.*dataset_axis=2"):
            assert len(tf.read(path)) == len(tf.read(path, dataset_axis=0))
        assert len(tf.read(path, dataset_axis=2)) == 4
    np.save(tmp_path / "trials.npy", random.normal(size=(300, 50, 6)))
    assert len(tf.read(tmp_path / "trials.npy")) == 300
    with pytest.warns(tf.ThoiFastWarning, match="dataset_axis") as caught:
        tf.prepare(random.normal(size=(200, 20, 30)))
    assert "transpose" not in str(caught[0].message)


def test_a_matlab_file_with_a_string_object(tmp_path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    handle = (
        flags(13) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"") + element(6, bytes(4))
    )
    names = b"".join(element(1, name) for name in (b"label", b"MCOS", b"string"))
    scipy.io.savemat(path := tmp_path / "data.mat", {"ts": FRAME.to_numpy()})
    path.write_bytes(path.read_bytes() + element(14, flags(17) + names + element(14, handle)))
    np.testing.assert_array_equal(tf.read(path, variable="ts"), FRAME)


def test_a_matlab_struct_array(tmp_path):
    subjects = np.array(
        [(f"s{d}", FRAME.to_numpy() + d) for d in range(3)], [("id", "O"), ("ts", "O")]
    )
    scipy.io.savemat(tmp_path / "data.mat", {"subj": subjects})
    for variable in ("subj.ts", None):
        frames = tf.read(tmp_path / "data.mat", variable=variable)
        np.testing.assert_array_equal(frames, [FRAME + d for d in range(3)])


def test_hdf5(tmp_path):
    with h5py.File(path := tmp_path / "series.h5", "w") as file:
        file["rest/ts"], file["tr"] = FRAME.to_numpy(), 2.0
    np.testing.assert_array_equal(tf.read(path), FRAME)
    with h5py.File(path, "a") as file:
        file["records"], file["rows"] = FRAME.to_records(index=False), FRAME.T.to_numpy()
        file["rows"].attrs["labels"] = NAMES
        frame = file.create_group("frame")  # the layout of DataFrame.to_hdf
        frame.attrs.update(pandas_type=b"frame", nblocks=1)
        frame["axis0"] = frame["block0_items"] = np.array(NAMES, "S")
        frame["block0_values"] = FRAME.to_numpy()
    with pytest.raises(ValueError, match="several.*'rest/ts'.*variable="):
        tf.read(path)
    same(tf.read(path, variable="/records"), NAMES)
    same(tf.read(path, variable="frame"), NAMES)
    same(tf.read(path, variable="rows", transpose=True), NAMES)


CHANNELS = ["Fz", "Cz", "Pz", "C3", "C4"]
VOLTS = 1e-5 * np.arcsinh(oracle.samples(5, 400))


def recording(stimulus=True):
    info = mne.create_info([*CHANNELS, "Status"], 100, ["eeg"] * 5 + ["stim"])
    raw = mne.io.RawArray(np.c_[VOLTS, np.arange(400) % 50 == 0].T, info, verbose="error")
    return raw if stimulus else raw.pick("eeg")


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr", "a.set", "a.fif", "a.fif.gz"])
def test_recordings(tmp_path, capsys, name):
    raw, path = recording(name not in ("a.vhdr", "a.set")), tmp_path / name
    (raw.save if ".fif" in name else raw.export)(path, verbose="error")
    frame = tf.read(path)
    assert list(frame) == CHANNELS and capsys.readouterr().out == ""
    close(frame, VOLTS, 2e-9)  # EDF has 16 bits
    if name == "a.vhdr":
        with pytest.raises(ValueError, match=r"Give its \.vhdr"):
            tf.read(tmp_path / "a.eeg")


def test_raw_and_epochs_as_data(tmp_path):
    raw = recording()
    raw.info["bads"] = ["Pz"]
    good = np.delete(VOLTS, 2, 1)
    epochs = mne.make_fixed_length_epochs(raw, 1, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", fmt="double", verbose="error")
    for X in (raw, epochs, [raw, epochs], tf.read(tmp_path / "a-epo.fif")):
        assert tf.prepare(X).names == ("Fz", "Cz", "C3", "C4")
        close(tf.nplets_measures(X)[:, -1:], oracle.of_samples([good], [range(4)]))
    raw.set_annotations(mne.Annotations([1], [0.5], ["BAD_blink"]))
    assert tf.prepare(raw).T == (350,)


def test_cifti(tmp_path):
    axes = nibabel.cifti2
    vertices = [axes.BrainModelAxis.from_mask(np.arange(6) == i, "CortexLeft") for i in range(6)]
    parcels = axes.ParcelsAxis.from_brain_models(list(zip(NAMES, vertices, strict=True)))
    time = axes.SeriesAxis(0, 2, 40)
    for values, header in [(FRAME, (time, parcels)), (FRAME.T, (parcels, time))]:
        nibabel.Cifti2Image(values.to_numpy(), header).to_filename(tmp_path / "a.ptseries.nii")
        same(tf.read(tmp_path / "a.ptseries.nii"), NAMES)
    dense = nibabel.Cifti2Image(FRAME.to_numpy()[:, :1], (time, vertices[0]))
    dense.to_filename(tmp_path / "a.dtseries.nii")
    with pytest.raises(ValueError, match="without parcels"):
        tf.read(tmp_path / "a.dtseries.nii")


@pytest.mark.parametrize(
    "content",
    [
        FRAME.to_numpy().tobytes(),
        FRAME.to_numpy().astype(np.int16).tobytes(),
        b"\xff\xfe" + np.random.default_rng(0).bytes(3001),
        bz2.compress(BODY.encode()),
        gzip.compress(nibabel.Nifti1Image(np.ones((2, 2, 2)), np.eye(4)).to_bytes()),
        b"ARROW1\0\0" + bytes(99),
    ],
    ids=range(6),
)
def test_binary_files_are_not_called_text(saved, content):
    with pytest.raises(ValueError, match="neither text nor|compressed|NIfTI") as caught:
        tf.read(saved(content))
    assert "encoding" not in str(caught.value)


def test_frames_of_other_libraries():
    import polars
    import pyarrow
    import xarray

    expected = tf.multi_order_measures(FRAME)
    array = xarray.DataArray(FRAME.to_numpy(), {"region": NAMES}, ("time", "region"))
    for X in (polars.from_pandas(FRAME), pyarrow.table(FRAME), array, array.T):
        assert tf.multi_order_measures(X).equals(expected)
    two = tf.multi_order_measures([FRAME, FRAME])
    shuffled = polars.from_pandas(FRAME[NAMES[::-1]])
    for X in ([polars.from_pandas(FRAME), shuffled], xarray.concat([array] * 2, "subject")):
        assert tf.multi_order_measures(X).equals(two)
    with pytest.raises(ValueError, match="do not hold numbers: 'subject'"):
        tf.prepare(shuffled.with_columns(subject=polars.lit("s1")))
