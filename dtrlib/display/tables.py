"""Tables in the report's one style. Every cell is text, and is shown as typed."""

from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from typing import TYPE_CHECKING, Any

import pandas as pd

from dtrlib.display.words import FLAG

if TYPE_CHECKING:
    from great_tables import GT

_UNBROKEN = 27
"""Cells up to this long stay on one line."""
_ROOM = 84
"""Letters across a page. In a wider table, intervals go beneath their estimates."""
_MOST_ROOMY_COLUMNS = 7


@dataclass(frozen=True, repr=False)
class Table:
    titles: list[str]
    rows: list[list[str]]
    notes: list[str]
    text_columns: int
    """These first columns are aligned left."""
    grouped: bool
    """The first column becomes a heading above each run of rows."""

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows, columns=self.titles, dtype=str)

    def to_great_table(self) -> "GT":
        from great_tables import GT, loc, style

        names = [f"c{index}" for index in range(len(self.titles))]
        frame = self.to_frame().set_axis(names, axis=1)
        # The default id is random, and a rebuilt page should be the same page.
        digest = sha256(repr((self.titles, self.rows)).encode()).hexdigest()
        short = [name for name in names[self.grouped :] if max(map(len, frame[name]), default=0) <= _UNBROKEN]
        if _width(frame[short]) > _ROOM:
            frame[short] = frame[short].replace(r"(?<=[\d%]) (?=\(\S+ to \S+\)$)", "\n", regex=True)
        result = GT(frame, groupname_col=names[0] if self.grouped else None, id=f"t{digest[:10]}")
        result = result.cols_label(dict(zip(names, self.titles, strict=True)))
        result = result.cols_align("right").cols_align("left", names[: self.text_columns])
        # Several long columns that may not wrap would push the last ones out of sight.
        if short and len(frame) and _width(frame[short]) <= _ROOM:
            result = result.tab_style(style.text(whitespace="pre"), loc.body(columns=short))
        if prose := [name for name in names if max(map(len, frame[name]), default=0) > 2 * _ROOM]:
            result = result.tab_style(style.css("min-width: 16em;"), loc.body(columns=prose))
            result = result.tab_style(style.text(v_align="top"), loc.body())
        for line in self.notes:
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

    def __getattr__(self, name: str) -> Any:
        """The methods of great-tables, such as `tab_header`, work on it too."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.to_great_table(), name)

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        return self.to_great_table().as_raw_html()


def table(
    columns: Mapping[str, Any],
    *,
    text_columns: int = 1,
    grouped: bool = False,
    note: str = "",
    rest: str | None = None,
    most: int = 16,
) -> Table:
    """A table of these titles and their cells. `rest` names the download that has any rows past `most`."""
    rows = [list(map(str, row)) for row in zip(*columns.values(), strict=True)]
    notes = [note] if note else []
    if rest and len(rows) > most:
        notes.append(f"The first {most} of {len(rows):,} rows. All are in {rest}.")
        rows = rows[:most]
    if any(cell.endswith(f" {FLAG}") for row in rows for cell in row):
        notes.append(f"{FLAG} Thin support: the estimate rests on few people, or on a few large weights.")
    return Table(list(map(str, columns)), rows, notes, text_columns, grouped)


def _width(cells: pd.DataFrame) -> int:
    return sum(max((len(line) for cell in cells[name] for line in cell.split("\n")), default=0) for name in cells)
