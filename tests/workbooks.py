"""A writer of small workbooks."""

import zipfile

OFFICE = "http://schemas.openxmlformats.org"


def write_workbook(path, sheets):
    """Write rows by the sheets' names. A cell of bytes is its own XML, and style 1 is a date."""

    def cell(value):
        if isinstance(value, bytes):
            return value.decode()
        if isinstance(value, bool):
            return f'<c t="b"><v>{value:d}</v></c>'
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{value}</t></is></c>'
        return f"<c><v>{value!r}</v></c>"

    kind = f"{OFFICE}/officeDocument/2006/relationships"
    listed, links = "", ""
    with zipfile.ZipFile(path, "w") as archive:
        for k, (name, rows) in enumerate(sheets.items(), 1):
            body = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            archive.writestr(f"xl/worksheets/sheet{k}.xml", f"<worksheet><sheetData>{body}</sheetData></worksheet>")
            listed += f'<sheet name="{name}" sheetId="{k}" r:id="s{k}"/>'
            links += f'<Relationship Id="s{k}" Type="{kind}/worksheet" Target="worksheets/sheet{k}.xml"/>'
        book = f'<Relationship Id="b" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
        styles = '<xf numFmtId="0"/><xf numFmtId="22"/>'
        archive.writestr("xl/styles.xml", f"<styleSheet><cellXfs>{styles}</cellXfs></styleSheet>")
        archive.writestr("_rels/.rels", f"<Relationships>{book}</Relationships>")
        archive.writestr("xl/workbook.xml", f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>')
        archive.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
    return path
