"""The examples with which each command's help starts. The tests run them."""

_STUDY = "'sub-*.csv' --participants participants.tsv --effect age"
EXAMPLES = {
    "": [
        "sweep rest.csv --bias spectrum --report rest.html",
        f"permutation-test {_STUDY} --max-order 3 --report age.html",
        "sweep --help",
    ],
    "sweep": [
        "sweep rest.csv --bias spectrum --report rest.html",
        "sweep rest.csv --max-order 4 --participation variables --out rest.npz",
    ],
    "show": ["show rest.npz --report rest.html"],
    "search": ["search rest.csv --bias spectrum --largest --plot best.png"],
    "measures": ["measures rest.csv --max-order 3 --out triplets.csv"],
    "evaluate": ["evaluate 'sub-*.csv' --nplet 0,1,2 --nplet 2-4 --out values.csv"],
    "gradients": ["gradients rest.csv --nplet 0-3"],
    "dynamic-o": ["dynamic-o rest.csv --target 0 --lags 2 --max-order 3"],
    "features": ["features 'sub-*.csv' --participants participants.tsv --out features.csv"],
    "permutation-test": [
        "permutation-test --group-a 'awake/*.csv' --group-b 'deep/*.csv' --max-order 3",
        f"permutation-test {_STUDY} --covariates sex --max-order 3 --report age.html",
    ],
    "replicate": [f"replicate {_STUDY} --max-order 3"],
    "surrogate-test": [
        "surrogate-test rest.csv --max-order 4 --report rest.html",
        "surrogate-test trials.npy --across-trials --over time --max-order 3 --plot when.png",
    ],
}


def with_examples(summary: str, command: str) -> str:
    """Every shell takes double quotes, and a paragraph that starts with a backspace keeps its
    lines."""
    lines = (f"  thoi-fast {line}".replace("'", '"') for line in EXAMPLES[command])
    return "\n".join([summary, "", "\b", "Examples:", *lines])
