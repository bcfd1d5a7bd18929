"""The library's advice in terms of flags, commands and files."""

from thoi_fast.support.wording import Wording

_FLAGS = {"T": "-T", "executor": "--scheduler", "labels": "--discrete"}
_SETTINGS = {
    ("discrete", True): "--discrete labels",
    ("labels", True): "--discrete labels",
    ("paired", False): "--unpaired",
}


class CommandWording(Wording):
    def __init__(self) -> None:
        self.files: list[str] = []  # of the datasets, once they have been read

    def keyword(self, name: str) -> str:
        return _FLAGS.get(name, f"--{name.replace('_', '-')}")

    option = keyword

    def setting(self, name: str, value: object) -> str:
        if isinstance(value, list):
            return f"{self.keyword(name)} {','.join(value)}"
        if not isinstance(value, bool):
            return f"{self.keyword(name)} {value}"
        return _SETTINGS.get((name, value)) or self.keyword(name if value else f"no_{name}")

    def passed_to(self, function: str, settings: list[str]) -> str:
        return " ".join(settings)

    def function(self, name: str) -> str:
        return f"`thoi-fast {name.replace('_', '-')}`"

    def transposing(self) -> str:
        return "pass --transpose"

    def as_category(self, column: str) -> str:
        return f"pass --categorical {column}"

    def selecting(self, query: str) -> str:
        return f"--select '{query}'"

    def regressing(self) -> str:
        return "--effect"

    def dataset(self, position: int) -> str:
        known = position < len(self.files)
        return f"{position} ({self.files[position]})" if known else str(position)


WORDING = CommandWording()
