"""A result as a notebook shows it."""

from html import escape

from pastream._base.messages import printable
from pastream._engine.result import Result
from pastream._report import accounts
from pastream._report.wording import columns, explanations, model_sentence, opening, ranking_rows, table_notes


def as_html(result: Result) -> str:
    headline, *sentences = map(escape, opening(result))
    if result.vertex is not None:
        name = printable(result.vertex)
        headline = headline.replace(f"Vertex {escape(name)}", f"Vertex {_id_html(name)}", 1)
    paragraphs = [
        f"<b>{headline}</b>",
        " ".join(sentences),
        *(
            escape(paragraph).replace("\n", "<br>\n")
            for paragraph in (*accounts.paragraphs(result), *explanations(result))
        ),
        escape(" ".join(table_notes(result))),
        *(f"<b>Warning:</b> {escape(printable(warning))}." for warning in result.warnings),
        escape(model_sentence(result)),
    ]
    text = "".join(f"<p>{paragraph}</p>" for paragraph in paragraphs if paragraph)
    table = _table(result) if result.ranking else ""
    # The classes keep a notebook from reading $...$ in an id as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{text}{table}</div>'


def _table(result: Result) -> str:
    def cell(text: str, column: str) -> str:
        return f"<td>{_id_html(text) if column == 'vertex' else escape(text)}</td>"

    headings = columns(result)
    head = "".join(f"<th>{column}</th>" for column in headings)
    body = "".join(f"<tr>{''.join(map(cell, row, headings))}</tr>" for row in ranking_rows(result))
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _id_html(vertex: str) -> str:
    """An id that cannot reorder its neighbours if it runs right to left, nor widen the page if it is long."""
    return f'<bdi style="white-space: pre-wrap; overflow-wrap: anywhere">{escape(vertex)}</bdi>'
