"""Files that commands read and write."""

from html.parser import HTMLParser
from pathlib import Path

import numpy as np


def save(path, table):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, table, delimiter=",")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href", "srcset")]

    def handle_data(self, data):
        self.text += data
