"""Tables in the report's one style. Every cell is text, and is shown as typed."""

from collections.abc import Mapping
from hashlib import sha256
from typing import Any

import pandas as pd
from great_tables import GT, loc, style

from dtrlib.display.words import FLAG

Table = GT

_UNBROKEN = 27
"""Cells up to this long stay on one line."""
_MOST_ROOMY_COLUMNS = 7


def table(
    columns: Mapping[str, Any],
    *,
    text_columns: int = 1,
    grouped: bool = False,
    note: str = "",
    rest: str | None = None,
    most: int = 16,
) -> Table:
    """The first `text_columns` are aligned left. If `grouped`, the first becomes a heading above each run of rows.

    `rest` names the download that has any rows past `most`.
    """
    frame = pd.DataFrame(
        {f"c{index}": list(map(str, cells)) for index, cells in enumerate(columns.values())}, dtype=str
    )
    notes = [note] if note else []
    if rest and len(frame) > most:
        notes.append(f"The first {most} of {len(frame):,} rows. All are in {rest}.")
        frame = frame.head(most)
    if any(cell.endswith(f" {FLAG}") for cell in frame.to_numpy().ravel()):
        notes.append(f"{FLAG} Thin support: the estimate rests on few people, or on a few large weights.")

    names = list(frame.columns)
    # The default id is random, and a rebuilt page should be the same page.
    digest = sha256(repr((list(columns), frame.to_csv())).encode()).hexdigest()
    result = GT(frame, groupname_col=names[0] if grouped else None, id=f"t{digest[:10]}")
    result = result.cols_label(dict(zip(names, map(str, columns), strict=True)))
    result = result.cols_align("right").cols_align("left", names[:text_columns])
    short = [name for name in names[grouped:] if max(map(len, frame[name]), default=0) <= _UNBROKEN]
    if short and len(frame):
        result = result.tab_style(style.text(whitespace="nowrap"), loc.body(columns=short))
    for line in notes:
        result = result.tab_source_note(line)
    size, padding = ("13.5px", "6px") if len(names) <= _MOST_ROOMY_COLUMNS else ("12px", "4px")
    return result.tab_options(
        table_width="100%",
        table_font_size=size,
        table_font_names=["inherit"],
        table_border_top_style="hidden",
        table_border_bottom_style="hidden",
        column_labels_font_weight="600",
        column_labels_border_bottom_color="#7A8791",
        table_body_hlines_color="#ECEFF1",
        table_body_border_bottom_color="#D5DBE0",
        data_row_padding="5px",
        data_row_padding_horizontal=padding,
        column_labels_padding_horizontal=padding,
        row_group_font_weight="600",
        source_notes_font_size="12px",
        quarto_disable_processing=True,
    )
