"""Text that is safe to show."""


def printable(text: str) -> str:
    """Escape control characters, since users' text must not steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
