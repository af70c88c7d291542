"""Markdown tables: whole, or a row at a time while a long study runs."""


def _line(cells):
    return f"| {' | '.join(map(str, cells))} |"


def markdown_table(header, rows):
    return "\n".join(map(_line, (header, ["---"] * len(header), *rows)))


def heading(*cells):
    print(f"\n{markdown_table(cells, [])}")


def row(*cells):
    print(_line(cells), flush=True)
