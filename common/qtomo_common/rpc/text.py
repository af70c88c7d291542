"""Other people's text, made safe for a log line or a terminal."""


def printable(text: str) -> str:
    """Write control characters and line breaks as escapes."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
