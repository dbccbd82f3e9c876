"""Give the Word file of a plain `quarto render` our look. A `_quarto.yml` cannot name our reference document."""

import re
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

REFERENCE = Path(__file__).with_name("reference.docx")
_STYLE = re.compile(r'(?s)<w:style [^>]*w:styleId="([^"]+)".*?</w:style>')
_OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_FOOTER = (
    '<w:ftr xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"><w:p><w:pPr><w:jc w:val="center"/>'
    '</w:pPr><w:fldSimple w:instr="PAGE"><w:r><w:t>1</w:t></w:r></w:fldSimple></w:p></w:ftr>'
)
_FOOTER_TYPE = "application/vnd.openxmlformats-officedocument.wordprocessingml.footer+xml"
_A4 = (
    '<w:sectPr><w:footerReference w:type="default" r:id="dtrFooter"/><w:pgSz w:w="11906" w:h="16838"/><w:pgMar '
    'w:top="1304" w:right="1247" w:bottom="1304" w:left="1247" w:header="708" w:footer="624" w:gutter="0"/></w:sectPr>'
)
_INNERMOST_TABLE = re.compile(r"(?s)<w:tbl>(?:(?!<w:tbl>).)*?</w:tbl>")
_CENTRED_AFTER_ALL = re.compile(r'(<w:jc w:val="\w+" ?/>|"TableNote" ?/>)\s*<w:jc w:val="center" ?/>')
"""Quarto centres every paragraph of a captioned table, even one that has an alignment."""
_MOST_ROWS_KEPT_TOGETHER = 20


def restyle(file: Path) -> None:
    with ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}

    def change(name: str, pattern: str | re.Pattern[str], new: str) -> None:
        parts[name] = re.sub(pattern, lambda found: new + found[0], parts[name].decode(), count=1).encode()

    with ZipFile(REFERENCE) as archive:
        ours = archive.read("word/styles.xml").decode()
    styles = {found[1]: found[0] for found in _STYLE.finditer(ours)}
    kept = _STYLE.sub(lambda found: "" if found[1] in styles else found[0], parts["word/styles.xml"].decode())
    parts["word/styles.xml"] = kept.encode()
    change("word/styles.xml", "</w:styles>", "".join(styles.values()))

    document = _INNERMOST_TABLE.sub(lambda found: _table(found[0]), parts["word/document.xml"].decode())
    document = _CENTRED_AFTER_ALL.sub(r"\1", document)
    parts["word/document.xml"] = re.sub(r"(?s)<w:sectPr(?:(?!<w:sectPr).)*(?=</w:body>)", _A4, document).encode()
    parts["word/footer.xml"] = _FOOTER.encode()
    change("[Content_Types].xml", "</Types>", f'<Override PartName="/word/footer.xml" ContentType="{_FOOTER_TYPE}"/>')
    relation = f'<Relationship Id="dtrFooter" Type="{_OFFICE}/footer" Target="footer.xml"/>'
    change("word/_rels/document.xml.rels", "</Relationships>", relation)

    with ZipFile(file, "w", ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def _table(xml: str) -> str:
    if "<w:drawing>" in xml:  # Quarto frames a figure with a table.
        return xml
    xml = re.sub(r'(<w:tblStyle w:val=")[^"]*', r"\1Table", xml)
    xml = re.sub(r"<w:tr>\s*(?:<w:trPr>(.*?)</w:trPr>)?", r"<w:tr><w:trPr><w:cantSplit/>\1</w:trPr>", xml, flags=re.S)
    xml = re.sub(
        r'<w:pStyle w:val="(?:Compact|BodyText|FirstParagraph|Callout)" ?/>', '<w:pStyle w:val="TableText"/>', xml
    )
    if xml.count("<w:tr>") > _MOST_ROWS_KEPT_TOGETHER:
        return xml
    above, mark, last = xml.rpartition("<w:tr>")
    return above.replace('"TableText"/>', '"TableText"/><w:keepNext/>') + mark + last
