"""Family-wise tests.

    Datasets ─► units ─► family ─► null ─► findings ─► table, figure, report, terminal

`permutation.py` and `surrogate.py` check a call and make its `Family`. One of `subjects.py`,
`trials.py`, `pooled.py` and `surrogate.py` scores that family and draws its `Null`, which gives a
`ScoredFamily`. `conclusions.py` turns that into the table and the `Findings`, which are plain data.
Every output only formats those.
"""
