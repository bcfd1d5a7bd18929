"""Names in any script: each letter is drawn in an installed font that has it."""

from functools import cache
from typing import Any

from thoi_fast.support.warnings import optional, warn_once


def _manager() -> Any:
    return optional("matplotlib.font_manager", "plot", "Plotting")


@cache
def _letters(file: str) -> frozenset[int]:
    try:
        return frozenset(_manager().get_font(file).get_charmap())
    except (OSError, RuntimeError):  # it was removed or damaged since matplotlib listed it
        return frozenset()


@cache
def _family_of(letter: str, usual: str) -> str | None:
    """Return "" if the usual font has the letter, and None if none has."""
    if ord(letter) in _letters(usual):
        return ""
    fonts = (font for font in _manager().fontManager.ttflist if "Last Resort" not in font.name)
    plain = (font for font in fonts if font.style == "normal" and font.weight in (400, "normal"))
    ordered = sorted(plain, key=lambda font: ("Sans" not in font.name, "Mono" in font.name))
    return next((font.name for font in ordered if ord(letter) in _letters(font.fname)), None)


def _families(text: str) -> dict[str, str | None]:
    if text.isascii():
        return {}
    usual = _manager().findfont(_manager().FontProperties())
    return {letter: _family_of(letter, usual) for letter in text if not letter.isascii()}


def drawable(text: str) -> str:
    """Replace the letters that no font has by their codes."""
    lacking = {ord(c): f"[{ord(c):X}]" for c, family in _families(text).items() if family is None}
    if lacking:
        warn_once(
            "No font that matplotlib knows has all the letters of these names, so figures show "
            "their codes. Install one that does, such as Noto Sans, and delete the file fontlist* "
            "in matplotlib.get_cachedir(). Tables are not affected."
        )
    return text.translate(lacking)


def set_fonts(*axes: Any) -> None:
    """Have names drawn as they are: never as formulas, and with the fonts that they need."""
    kind = optional("matplotlib.text", "plot", "Plotting").Text
    for text in (label for ax in axes for label in ax.findobj(kind) if label.get_text()):
        text.set_parse_math(False)
        if needed := [font for font in dict.fromkeys(_families(text.get_text()).values()) if font]:
            text.set_fontfamily([*text.get_fontfamily(), *needed])
