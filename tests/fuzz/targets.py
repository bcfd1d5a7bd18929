"""What a fuzzer feeds: each parser of ours, with sound inputs to start from and what must hold.

A target takes bytes and a scratch file. It returns if the product reads the bytes or refuses them
in its own words, and raises for anything else.
"""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import thoi_fast as tf
from thoi_fast.engine import backend as backends
from thoi_fast.engine.run import State
from thoi_fast.exhaustive.archive import ArchiveError
from thoi_fast.files.table import ReadError
from thoi_fast.files.text.body import Body


class Target(NamedTuple):
    check: Callable[[bytes, Path], None]
    seeds: Callable[[Path], list[bytes]]


TEXTS = [
    "a,b,c\n1.5,2,3\n4,-5e-1,6\n7,NA,1\n2,2.25,0\n",
    'Title\n\n"x y";z;w\n1,5;2;3\n4;5,25;6\n1.000,5;3;2\n# note\n3;1;2\n',
    "# t u v\n 1.5  2.5 3\n 4 5.5\t6\n 2 1 0.25\n",
    ",L,L,R,R\n,a,b,a,b\n0,.1,.2,.3,.4\n1,.5,.1,.7,.2\n2,.3,.9,.1,.6\n",
    "sep=|\nid|p|q|r\ns1|yes|no|a\ns2|no|no|b\ns3|yes|yes|a\ns4|no|yes|a\n",
    "0\t1\t2\n0.1234567890123456789\t1e3\t+2\n-.5\t1D2\tinf\n3.\t1\t2\nend\n",
    "a,b,1,2.5\n",
    "x,5;2;3\n0\t\x1c1\t2\nA5%\t1\t2\n",
    "L,L,,R,5\n`\n3.5,1.5\n,,.3,.2\n2,\n3.5,1.5\n",
    "Größe,b\r\n1.5,2.5\r\n3.5,1.5\r\n",
]
READ_OPTIONS = [
    {},
    {"header": True},
    {"header": False},
    {"transpose": True},
    {"labels": True},
    {"labels": True, "transpose": True},
    {"skip_rows": 1},
    {"decimal": ",", "delimiter": ";"},
    {"delimiter": "space"},
    {"exclude": 0},
]


def _table_or_refusal(path, options):
    try:
        return tf.read(path, **options)
    except ReadError as error:
        # "Truncated or damaged" is for other libraries' formats. For text it would hide a bug.
        if error.__cause__ is not None and path.read_bytes()[:2] != b"\x1f\x8b":
            frames = error.__cause__.__traceback__
            while frames and frames.tb_frame.f_code.co_name != "load_bytes":
                if frames.tb_frame.f_code.co_name in ("decode_lines", "read_grid", "as_lines"):
                    raise error.__cause__ from None
                frames = frames.tb_next
        return None


def _nothing_is_plain(body, lines, delimiter):
    return np.empty((len(lines), body._layout.width)), np.zeros(len(lines), bool)


def check_text(data, path):
    """The first byte picks the options. The C++ line parser must agree with the Python one."""
    path.write_bytes(data[1:])
    options = READ_OPTIONS[sum(data[:1]) % len(READ_OPTIONS)]
    with warnings.catch_warnings(action="ignore", category=tf.ThoiFastWarning):
        quick = _table_or_refusal(path, options)
        with mock.patch.object(Body, "_parse_plain", _nothing_is_plain):
            careful = _table_or_refusal(path, options)
    assert (quick is None) == (careful is None)
    if isinstance(quick, pd.DataFrame):
        assert list(quick.columns) == list(careful.columns)
        assert np.array_equal(quick, careful, equal_nan=True)


def text_seeds(_):
    texts = [text.encode() for text in TEXTS] + [TEXTS[-1].encode(e) for e in ("utf-16", "cp1252")]
    return [bytes([option]) + text for option in range(len(READ_OPTIONS)) for text in texts]


# A changed byte in a zip archive only breaks its checksum. So most inputs are an archive's members,
# end to end, and are packed with the right checksums before they are read.
BETWEEN = b"\n--member--\n"


def _unpacked(path):
    with zipfile.ZipFile(path) as archive:
        return BETWEEN.join(n.encode() + b"\0" + archive.read(n) for n in archive.namelist())


def _packed(data):
    if data.startswith(b"PK"):
        return data
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive, warnings.catch_warnings(action="ignore"):
        for member in data.split(BETWEEN):
            name, _, content = member.partition(b"\0")
            archive.writestr(zipfile.ZipInfo(name[:40].decode("latin-1") or "empty"), content)
    return stream.getvalue()


SAMPLES = np.random.default_rng(0).normal(size=(4, 40, 10))
ONE, FEW = tf.prepare(SAMPLES[0]), tf.prepare(SAMPLES[:, :, :5])
EFFECT = tf.EffectSize([0, 1], [2, 3])
CALLS = [
    lambda **more: tf.sweep(ONE, top=1, **more),
    lambda **more: tf.sweep(ONE, 3, 4, top=1, bins=2, include=[1], sample=50, seed=0, **more),
    lambda **more: tf.sweep(FEW, 3, 3, top=1, per_dataset=True, participation="pairs", **more),
    lambda **more: tf.sweep(FEW, 2, top=0, bins=[0, 1], precision="mixed", **more),
    lambda **more: tf.permutation_test(FEW, EFFECT, top=1, **more),
]


def _use(result):
    """Whatever was accepted must also be readable."""
    repr(result), result._repr_html_()
    if isinstance(result, tf.SweepResult):
        repr((result.summary, result.participation, result.histogram, result.files))
        for order in result.orders:
            repr(result.top(True, order))
        for question in (result.pairs, result.tse_complexity):
            try:
                question()
            except ValueError as error:
                assert "order" in str(error) or "kept no pairs" in str(error)


def check_result(data, path):
    path.write_bytes(_packed(data))
    with contextlib.suppress(ArchiveError), np.errstate(all="ignore"):
        _use(tf.SweepResult.load(path))


def result_seeds(path):
    seeds = [_unpacked(Path(__file__).parents[1] / "stored" / "result-1.npz")]
    for call in CALLS[:-1]:
        call().save(path)
        seeds += [_unpacked(path), path.read_bytes()]
    return seeds


def check_test(data, path):
    path.write_bytes(_packed(data))
    with contextlib.suppress(ArchiveError):
        _use(tf.Significance.load(path))


def seeds_of_tests(path):
    stored = sorted((Path(__file__).parents[1] / "stored").glob("test-*.npz"))
    CALLS[-1]().save(path)
    return [*map(_unpacked, [*stored, path]), path.read_bytes()]


def check_checkpoint(data, path):
    """The first byte picks the call. A checkpoint that is refused stays as it was."""
    path.write_bytes(content := _packed(data[1:]))
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            _use(CALLS[sum(data[:1]) % len(CALLS)](checkpoint=path))
    except ArchiveError:
        assert path.read_bytes() == content


def checkpoint_seeds(path):
    """Each call, stopped after its first shard and at its end."""
    seeds, with_shards = [], State.with_shards

    def first_only(state, *shard):
        if state.done:
            raise KeyboardInterrupt
        return with_shards(state, *shard)

    for number, call in enumerate(CALLS):
        path.unlink(missing_ok=True)
        with (
            mock.patch.object(backends, "CALL_SECONDS", 1e-7),
            mock.patch.object(State, "with_shards", first_only),
            contextlib.suppress(KeyboardInterrupt),
        ):
            call(checkpoint=path)
        seeds.append(bytes([number]) + _unpacked(path))
        call(checkpoint=path)
        seeds.append(bytes([number]) + _unpacked(path))
    return [*seeds, bytes([number]) + path.read_bytes()]


TARGETS = {
    "text": Target(check_text, text_seeds),
    "result": Target(check_result, result_seeds),
    "test": Target(check_test, seeds_of_tests),
    "checkpoint": Target(check_checkpoint, checkpoint_seeds),
}
