"""The same readings, saved in the ways people save them."""

import io
import random

import numpy as np
import pandas as pd
import pytest

from cbmfit.core.errors import InputError
from cbmfit.io import text
from cbmfit.io.readings import read_readings
from cbmfit.io.tables import table

CLEAN = "unit,time,wear\nA,0,0.5\nA,10,1.25\nA,20,1200.5\nB,0,0.25\nB,15,2.5\n"
BODY = CLEAN.partition("\n")[2]
EXPECTED = {"A": ([0, 10, 20], [0.5, 1.25, 1200.5]), "B": ([0, 15], [0.25, 2.5])}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_readings(path, **options)

    return read


def values(readings):
    (lives,) = readings.components.values()
    return {life.label: (life.age.tolist(), life.level.tolist()) for life in lives}


SPELLINGS = {
    "clean": CLEAN,
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", ", ", " \t ")},
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal comma": GERMAN,
    "decimal comma and spaces": GERMAN.replace(";", " "),
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1\u202f200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "thousands apostrophes": CLEAN.replace("1200", "1'200"),
    "exponents": CLEAN.replace("1200.5", "+1.2005E+03"),
    "header case": " UNIT , Time ,Wear \n" + BODY,
    "title": "Wear test 7, rig 2\n\nRate,2000\nDate,2024-01-31\n" + CLEAN,
    "padded title": "Wear test,,\nRate,2000,\n,,\n" + CLEAN,
    "details as a table": "rig,load,speed\n1,2000,300\n\n" + CLEAN,
    "ruled": "unit time wear\n---- ---- ----\n" + BODY.replace(",", " "),
    "group names": "Where,When,What\n" + CLEAN,
    "units row": "unit,time,wear\n-,h,mm\n" + BODY,
    "comments": "# a, b\n" + CLEAN.replace("B,0", "# checked\n#A,30,7\nB,0"),
    "header in a comment": "# unit time wear\n" + BODY.replace(",", " "),
    "units in spaced names": "unit time (h) wear (mm)\n" + BODY.replace(",", " "),
    "empty rows and columns": "".join(f",{line},,\n,,,,,\n" for line in CLEAN.splitlines()),
    "repeated header": CLEAN.replace("B,0", "UNIT,time,wear\nB,0"),
    "footer": CLEAN + "Total,,1205\nEnd of report\n",
    "remarks": "unit,time,wear,remark\n" + BODY.replace("1.25", '1.25,"oil; changed,\nlate"'),
    "row numbers": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    "repeated row": CLEAN + "A,10,1.25\n",
    **{f"blank {word}": CLEAN + f"A,30,{word}\n" for word in ("", "NA", "n/a", "NaN", "#N/A", "-", "null")},
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_readings(read, content):
    assert values(read(content)) == EXPECTED


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Verschleiß µm", "cp1252"),
        ("épaisseur usée", "cp1252"),
        ("°C", "cp1252"),
        ("Größe", "cp850"),
        ("zużycie łożyska", "cp1250"),
        ("износ", "cp1251"),
        ("磨损", "gbk"),
        ("摩耗量", "cp932"),
        ("마모 깊이", "cp949"),
    ],
)
def test_code_pages(read, name, page):
    content = CLEAN.replace("wear", name).encode(page)
    assert list(read(content).components) == list(read(content, encoding=page).components) == [name]


def test_one_stray_byte_does_not_garble_the_rest(read):
    content = "unit,time,wear,remark\nTüfö,0,1,".encode() + b"\xe9\n" + "Tüfö,1,2,\n".encode()
    assert read(content).units == ["Tüfö"]


def test_rows_keep_their_numbers_in_a_long_file(read):
    content = "time,wear\n" + "".join(f"{time},{time / 7}\n" for time in range(9000))
    assert values(read(content))["data"] == (list(range(9000)), [time / 7 for time in range(9000)])
    with pytest.raises(InputError, match="row 9003, column 'wear'"):
        read(content + "\n9000,x\n")


def test_a_last_row_of_words_is_no_footer(read, tmp_path):
    events = tmp_path / "events.csv"
    events.write_text("unit,time,event,remark\nA,20,end\nB,15,failure,total\n")
    assert [life.ending for life in read(CLEAN, events=events).components["wear"]] == ["end", "failure"]
    events.write_text("unit,time,event\nA,5,replacement\nA,,failure\n")
    with pytest.raises(InputError, match=r"row 3.*time is missing"):
        read(CLEAN, events=events)


def test_no_header(read):
    assert values(read(BODY, time="column2")) == EXPECTED
    assert values(read("0 0.5\n10 0.7\n20 1.2\n")) == {"data": ([0, 10, 20], [0.5, 0.7, 1.2])}


def test_a_label_is_one_unit_however_it_is_encoded(read):
    content = "unit,time,wear\nPümpe 1,0,1\nPu\u0308mpe\xa01,1,2\n".encode() + "Pümpe 1,2,3\n".encode("cp1252")
    assert values(read(content)) == {"Pümpe 1": ([0, 1, 2], [1, 2, 3])}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\n" + CLEAN.replace("1.25", "about 1"), "data.csv, row 5, column 'wear': 'about 1' is not a number"),
        (CLEAN.replace("0.5\nA,10", "x\nA,10"), "row 2, column 'wear'"),
        (CLEAN.replace("2.5", "x"), "row 6, column 'wear'"),
        ("0,1\n10,2\n20,x\n30,5\n", "row 3, column 'column2'"),
        ("time\twear\n0\t1\n1\tabout 2\n2\t3\n", "row 3, column 'wear'"),
        (CLEAN.replace("1.25", "inf"), "row 3, column 'wear': 'inf' is infinite"),
        (CLEAN.replace("1.25", "1,25"), "row 3 has 4 cells"),
        (CLEAN.replace(",1.25", ""), "row 3 has 2 cells.*column 'wear'"),
        (CLEAN.replace(",2.5", ""), "row 6 has 2 cells"),
        (CLEAN.replace("A,10", "A,"), "row 3, column 'time': the time is missing"),
        (CLEAN.replace("A,10", ",10"), "row 3, column 'unit': the unit is missing"),
        (CLEAN.replace("A,10", "A,0"), "rows 2, 3, column 'wear'.*two levels"),
        (CLEAN.replace("A,10", '"A,10'), "row 3: a quotation mark"),
        (GERMAN.replace("1,25", "1.25"), "row 3, column 'wear'.*--decimal"),
        ("time;wear\n0;1,234\n1;2,345\n", "row 2, column 'wear'.*--decimal"),
        ("time;wear\n750;1\n1.000;2\n", "row 3, column 'time'.*--decimal"),
        ("time,wear,wear\n0,1,2\n1,2,3\n", "more than one column named 'wear'"),
        ("time,sensor,value\n0,x,1\n0,y,2\n1,x,2\n1,y,3\n", "Give each component a column"),
        ("time,a,b\n0,1,5\n1,2,6\ntime,b,a\n2,7,3\n", "row 4"),
        ("unit,time,wear\n", "no rows"),
        ("", "empty"),
        ('{"time": [1, 2]}', "JSON"),
        (b"\x89PNG\0\0\x01\xff" * 9, "text"),
        (b"PK\x03\x04 cut short", "workbook"),
        (b"PAR1\0\0 cut short", "Parquet"),
    ],
)
def test_what_is_broken_or_ambiguous_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_doubtful_mark_follows_the_option_or_the_other_columns(read):
    doubtful = "time;wear\n0;1,234\n1;2,345\n"
    assert values(read(doubtful, decimal=","))["data"][1] == [1.234, 2.345]
    assert values(read(doubtful, decimal="."))["data"][1] == [1234, 2345]
    assert values(read("time;wear\n750;0,5\n1.000;1,5\n"))["data"] == ([750, 1000], [0.5, 1.5])


def test_skipped_rows_and_blank_cells_are_reported(read):
    readings = read("Title\ntime,gear1,gear2\n0,1,1\n1,,2\n2,3,3\nMean,2,2\n")
    assert [lives[0].age.tolist() for lives in readings.components.values()] == [[0, 2], [0, 1, 2]]
    said = " ".join(readings.notes + readings.warnings)
    assert all(part in said for part in ("row 1 above", "row 6 below", "'gear1' has 1 missing reading, in row 4"))


def test_labels_that_look_like_comments_totals_or_blanks(read):
    content = "unit,time,wear\n" + "".join(f"{unit},{time},1\n" for unit in ("#1", "NA", "Max") for time in (0, 1))
    assert read(content).units == ["#1", "Max", "NA"]


@pytest.mark.parametrize("decimal", ".,")
def test_numbers_make_the_round_trip(read, decimal):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"time": np.sort(random.random(500)), "wear": random.normal(size=500)})
    frame["wear"] *= 10.0 ** random.integers(-200, 200, 500)
    readings = read(frame.to_csv(sep=";", decimal=decimal, index=False), replacements="none", keep_outliers=True)
    assert values(readings) == {"data": (frame["time"].tolist(), frame["wear"].tolist())}


def test_workbooks_and_parquet(tmp_path):
    frame = pd.read_csv(io.StringIO(CLEAN))
    frame.to_parquet(tmp_path / "a.parquet")
    assert values(read_readings(tmp_path / "a.parquet")) == EXPECTED
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["A test"]}).to_excel(book, sheet_name="Cover", index=False)
        frame.to_excel(book, sheet_name="Wear", index=False, startrow=2, startcol=1)
    assert values(read_readings(tmp_path / "a.xlsx")) == EXPECTED
    with pd.ExcelWriter(tmp_path / "a.xlsx", mode="a") as book:
        frame.replace(2.5, "x").to_excel(book, sheet_name="More", index=False, startrow=2)
    with pytest.raises(InputError, match=r"Wear, More.*--sheet"):
        read_readings(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="sheet 'More', row 8, column 'wear'"):
        read_readings(tmp_path / "a.xlsx", sheet="more")
    assert values(read_readings(tmp_path / "a.xlsx", sheet=2)) == EXPECTED


def test_read_text_and_the_limits(tmp_path, read, monkeypatch):
    path = tmp_path / "plan.toml"
    path.write_bytes("a = 'é'\r\n".encode("utf-16"))
    assert text.read_text(path) == "a = 'é'\n"
    for wrong, message in (tmp_path, "folder"), (tmp_path / "none", "does not exist"):
        with pytest.raises(InputError, match=message):
            text.read_text(wrong)
    monkeypatch.setattr(table, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read(CLEAN)
    monkeypatch.setattr(text, "MAX_BYTES", 3)
    with pytest.raises(InputError, match="larger than the limit"):
        text.read_text(path)


def test_damaged_files_give_sound_lives_or_an_input_error(read):
    choose = random.Random(0)
    sources = [content if isinstance(content, bytes) else content.encode() for content in SPELLINGS.values()]
    for _ in range(300):
        content = bytearray(choose.choice(sources))
        for _ in range(choose.randint(1, 4)):
            at = choose.randrange(len(content))
            content[at : at + choose.randint(0, 3)] = bytes([choose.choice(b'\n,;"#.-: 09e\xff\t')])
        try:
            readings = read(bytes(content))
        except InputError:
            continue
        for life in (life for lives in readings.components.values() for life in lives):
            assert life.age[0] >= 0 and (np.diff(life.age) > 0).all() and np.isfinite(life.level).all()


@pytest.mark.parametrize(
    ("row", "warned"), [("about 9,<1", True), ("#REF!,inf", True), ("h,mm/s2", False), ("[1000 h],mm", False)]
)
def test_a_spoilt_first_row_is_not_taken_for_units_in_silence(tmp_path, row, warned):
    (path := tmp_path / "a.csv").write_text(f"time,wear\n{row}\n10,2\n20,3\n30,4\n")
    assert any("row 2 is taken as a row of units" in each for each in read_readings(path).warnings) == warned
