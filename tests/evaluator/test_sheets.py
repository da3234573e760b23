"""CSV as people save it."""

import zipfile
from pathlib import Path

import openpyxl
import pytest

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.sheets import read_sheet

CLEAN = "name,range_m,rcs\nMüller,12500,0.5\nb,1250.25,-1.125\n"


def read(content, max_rows=100):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    sheet = read_sheet(Path("t.csv"), "range_m", max_rows)
    numbers = [sheet.numbers(sheet.find(name)).tolist() for name in ("range_m", "rcs")]
    return [sheet.cells(sheet.find("name")), *numbers]


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "semicolons with points": CLEAN.replace(",", ";"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", " , "),
    "header case": CLEAN.replace("name,range_m,rcs", " NAME ,Range (m),Rcs"),
    "title": 'Tracks, 12" display, north, south\n\nExported today,,\n' + CLEAN,
    "title that names a column": "Target,range_m\nPower,2000\n" + CLEAN,
    "a sheet's worth of empty rows": CLEAN + ",,\n" * 200_000,
    "a list beside": 'name,range_m,rcs,tags\nMüller,12500,0.5,"1,2"\nb,1250.25,-1.125,\n',
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "extra columns": CLEAN.replace("\n", ",note,,\n"),
    "line break in a cell": 'note,name,range_m,rcs\n"a\nb",Müller,12500,0.5\n,b,1250.25,-1.125\n',
    "english groups": 'name,range_m,rcs\nMüller,"12,500",0.5\nb,"1,250.25",-1.125\n',
    "german groups": "name;range_m;rcs\nMüller;12.500;0,5\nb;1.250,25;−1,125\n",
    "french groups": "name;range_m;rcs\nMüller;12\u202f500;0,5\nb;1 250,25;-1,125\n",
    "wide digits": CLEAN.replace("1250.25", "１２５０．２５"),
    "single spaces": CLEAN.replace(",", " "),
    "comments": "# range_m of 2 tracks\n# " + CLEAN.replace(",", " ").replace("\nb", "\n# b\nb"),
    "comments between commas": "# " + CLEAN.replace("\nb", '\n# 12" screen, next\nb'),
    "aligned": "name    range (m)  rcs\n----  ---\nMüller   12500   0.5\nb  1250.25  -1.125",
    "aligned with a gap": (
        "name    note    range_m     rcs\nMüller  too far   12500     0.5\n"
        "b               1250.25  -1.125\n"
    ),
    "percentages": "name;range_m;rcs\nMüller;12500;50 %\nb;1250,25;-112,5%\n",
    "quoted commas": 'name,range_m,rcs\n"Müller" ,"1,25E+4","0,5"\nb,"1250,25","-1,125"\n',
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_gives_the_clean_result_however_it_was_saved(name):
    assert read(SAVED[name]) == [["Müller", "b"], [12500, 1250.25], [0.5, -1.125]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("name,range_m,rcs\n", "no rows"),
        ("name,range_km,rcs\na,1,2\n", "no column range_m; did you mean range_km"),
        ("1,2\n3,4\n", "add a header row"),
        ("name,range_m,rcs,RCS \na,1,2,3\n".replace("rcs", "Rcs"), "2 columns named rcs"),
        ("name,range_m,rcs\na,1,2\nb,1,5,2\n", "row 3: 4 cells under a header of 3"),
        ('name,range_m,rcs\n"a,1,2\nb,1,2\n', "row 2: a quote is not closed"),
        ("name;range_m;rcs\na;12.500;2\n", "row 2, column range_m: 12.500 may be .* 12500"),
        ('name,range_m,rcs\na,"12,500",2\n', "12,500 may be"),
        (
            "name;range_m;rcs\na;1,5;2\nb;2.5;2\n",
            "row 3, column range_m: .* differ in their decimal mark",
        ),
        ('name,range_m,rcs,note\na,1,2,"\nb,1,2,\nc,1,2,"\n', "row 2: .* takes in the rows below"),
        ("name,range_m,rcs\na,1,2\nname,range_m,rcs,more\nb,1,2,3\n", "row 3: 4 cells"),
        ('name,range_m,rcs,tags\na,1.500,2,"1,2"\n', "1.500 may be"),
        ("name range_m rcs\na 1 2\nb 1\n", "row 3: 2 cells under a header of 3"),
        ("# name range_km rcs\na 1 2\n", "did you mean range_km"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x00\xff\xfe\x99abcdefgh", "not a text file"),
        ("name,range_m,rcs\n" + "a,1,2\n" * 101, "more than 100 rows"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_file_that_cannot_be_read_names_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_row_of_data_is_not_taken_for_the_header():
    Path("t.csv").write_text(",0,1,2\n0,5,6,7\n1,5,6,8\n2,5,6,9\n")
    sheet = read_sheet(Path("t.csv"), "2", 100)
    assert sheet.numbers(sheet.find("2")).tolist() == [7, 8, 9]


def test_the_column_asked_for_tells_the_code_page():
    Path("t.csv").write_text("Время;Температура\n1;2\n", encoding="cp1251")
    assert read_sheet(Path("t.csv"), "Температура", 100).header == ["Время", "Температура"]


def write_workbook(**sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def test_a_workbooks_sheet_is_found_by_its_column_or_named_and_its_cells_keep_their_rows():
    tracks = [["Tracks, 2026"], [], ["range_m", "wet", "note"], [1.234, True, "1,5"], [7, False]]
    write_workbook(Tracks=tracks, Old=[["range_m"], [9]]).save("t.xlsx")
    sheet = read_sheet(Path("t.xlsx"), "range_m", 100)
    assert sheet.numbers(0).tolist() == [1.234, 7]
    assert sheet.cells(1) == ["TRUE", "FALSE"]
    assert sheet.lines.tolist() == [4, 5]
    for name in ("old", "3"):
        assert read_sheet(Path("t.xlsx"), "range_m", 100, name).numbers(0).tolist() == [9]
    with pytest.raises(InputError, match="no sheet Trucks; did you mean Tracks"):
        read_sheet(Path("t.xlsx"), "range_m", 100, "Trucks")
    with pytest.raises(InputError, match="more than 1 rows"):
        read_sheet(Path("t.xlsx"), "range_m", 1)


def test_a_sheet_of_notes_that_names_the_column_is_passed_over():
    write_workbook(Notes=[["range_m", "in metres"]], Data=[["range_m"], [9]]).save("t.xlsx")
    assert read_sheet(Path("t.xlsx"), "range_m", 100).numbers(0).tolist() == [9]


def test_a_stray_cell_far_out_in_a_workbook_is_refused_before_it_is_loaded():
    book = write_workbook(Tracks=[["range_m"], [1]])
    book["Tracks"]["ZZ900000"] = 1
    book.save("t.xlsx")
    with pytest.raises(InputError, match="900,000 rows by 702 columns"):
        read_sheet(Path("t.xlsx"), "range_m", 100)


def test_an_opendocument_workbook_is_read():
    cells = ['string"><text:p>range_m</text:p', 'float" office:value="1.234"']
    rows = "".join(
        f'<table:table-row><table:table-cell office:value-type="{cell}></table:table-cell>'
        "</table:table-row>"
        for cell in cells
    )
    with zipfile.ZipFile("t.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    assert read_sheet(Path("t.ods"), "range_m", 100).numbers(0).tolist() == [1.234]
