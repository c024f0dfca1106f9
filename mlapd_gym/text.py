"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that a terminal shows and does not obey them."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def shortened(text: str, width: int) -> str:
    """A printable label of at most `width` characters. The end of a path says the most, so that is kept."""
    text = printable(text)
    return text if len(text) <= width else "…" + text[1 - width :]


def cell(text: str) -> str:
    """The text as a CSV cell that a spreadsheet will not run as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
