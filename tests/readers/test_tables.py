import csv
import io
from math import nan

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from netopt.errors import InputError
from netopt.formats.table import read_table

CLEAN = "station,mean temp\nSt Malo,7.5\nNA,-3\n007,\n7,1200.25\n"
VARIANTS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": 'station  "mean temp"\n"St Malo" 7.5\nNA  -3\n007  NA\n7   1200.25 # high\n',
    "quoted": 'station,mean temp\n"St Malo", "7,5"\n"NA","-3"\n"007",""\n7.0,"1.200,25"\n',
    "other case": CLEAN.replace("station,mean temp", " STATION , Mean_Temp"),
    "title": "Readings\n\n" + CLEAN,
    "title with a comma": "Readings, January\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\nNA", "\n\n,\n  \nNA"),
    "comments": '# made by "me\n' + CLEAN.replace("\nNA", "\n# checked, twice\nNA"),
    "header in a comment": "#" + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "pandas index": ",station,mean temp\n0,St Malo,7.5\n1,NA,-3\n5,007,\n6,7.0,1200.25\n",
    "index twice": ",Unnamed: 0,station,mean temp\n0,0,St Malo,7.5\n1,1,NA,-3\n2,2,007,?\n3,3,7,1200.25",
    "R row names": '"station" "mean temp"\n"1" "St Malo" 7.5\n"2" "NA" -3\n"3" "007" NA\n"4" "7" 1200.25\n',
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "joined files": CLEAN.replace("\n007", "\n\ufeffstation,mean temp\n007"),
    "total": CLEAN + "Total,1204.75\n",
    "typeset": CLEAN.replace("-3", "−3").replace("1200", "1\u202f200"),
}


def assert_is_clean(table):
    assert table.names("station") == ["St Malo", "NA", "007", "7"]
    assert_array_equal(table.numbers("mean temp"), [7.5, -3, nan, 1200.25])
    assert (len(table), len(table.headers)) == (4, 2)


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_clean_table(save, variant):
    assert_is_clean(read_table(save(VARIANTS[variant]), columns=["station", "mean temp"]))


@pytest.mark.parametrize("variant", [name for name in VARIANTS if name != "header in a comment"])
def test_the_header_is_found_without_a_hint(save, variant):
    assert_is_clean(read_table(save(VARIANTS[variant])))


def test_the_sheet_with_the_wanted_columns_is_read(save_workbook):
    rows = [["Readings"], [], [None, "Station", "Mean temp"], [None, "St Malo", 7.5], [None, "NA", -3]]
    path = save_workbook(About=[["a", "b"], [1, 2]], Data=[*rows, [None, "007"], [None, 7.0, "1200.25"]])
    table = read_table(path, columns=["station", "mean temp"])
    assert_is_clean(table)
    assert table.place(0, "station").endswith("sheet 'Data', row 4, column 'Station'")
    assert read_table(path, sheet="about").headers == ["a", "b"]
    with pytest.raises(InputError, match="did you mean 'Data'"):
        read_table(path, sheet="Date")


def test_a_workbook_number_is_never_taken_for_thousands(save_workbook):
    path = save_workbook(Data=[["x"], [1.234], ["2,5"]])
    with pytest.raises(InputError, match="`decimal`"):
        read_table(path).numbers("x")
    assert read_table(path, decimal=",").numbers("x").tolist() == [1.234, 2.5]


def test_a_formula_that_was_never_computed_is_noted(save_workbook):
    assert "no saved result" in read_table(save_workbook(Data=[["x", "y"], [1, "=A2*2"]])).notes[0]


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("x,y\n1.234,1\n", None, [1.234]),
        ("x;y\n1,234;0,5\n", None, [1.234]),
        ("x;y\n1.234;0,5\n", None, [1234]),
        ("x;y\n1,234;1\n0,125;1\n", None, [1.234, 0.125]),
        ('x,y\n"1,234",1\n2.5,1\n', None, [1234, 2.5]),
        ("x;y\n1,234;1\n", ",", [1.234]),
        ("x;y\n1,234;1\n", ".", [1234]),
        ("x y\n1,5 2,5\n3,5 4,5\n", None, [1.5, 3.5]),
        ("x\n1,5\n2,25\n", None, [1.5, 2.25]),
        ("x,y\n?,1\nN/A,1\nnull,1\n#N/A,1\n1e-3,1\n", None, [nan, nan, nan, nan, 0.001]),
        ("# x y\n1.5 2\n3 4\n", None, [1.5, 3]),
    ],
)
def test_numbers(save, text, decimal, expected):
    assert_array_equal(read_table(save(text), columns=["x"], decimal=decimal).numbers("x"), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;y\n1;1\n1,234;1\n", "line 3, column 'x': '1,234' could be 1.234 or 1234; set the `decimal`"),
        ("x;y\n1.234;1\n", "line 2, column 'x': '1.234' could be"),
        ("x;y\n1,5;1\n2.5;1\n", "line 3, column 'x': '2.5' is not a number with a decimal comma"),
        ("x,y\n\n# note\n-inf,1\n", "line 4, column 'x': '-inf' is infinite"),
        ("x,y\n1e999,1\n", "is infinite"),
        ("x,y\n1_000,1\n", "not a number"),
        ("x,y\n12 kg,1\n", "no unit"),
        ('x,y\n1,"two\nlines"\nwarm,1\n', "line 4, column 'x': 'warm' is not a number"),
        ("y,x\na,1,5\nb,2,5\n", "line 2: 3 cells under a header of 2"),
        ("x,y\n1,5,2\n2,5,3\n", "line 2: 3 cells under a header of 2"),
        ("y z x\na 1 2\nb 3\n", "line 3: 2 cells under a header of 3"),
        ('x,y\n1,"a\n2,b\n3,"c\n', 'line 2: a quote (") is not closed'),
        ("x,y,x\n1,2,3\n", "columns 1 and 3 are both called 'x'"),
        ("xs,y\n1,2\n", "line 1: no column 'x'; did you mean 'xs'?"),
        ("1,2\n3,4\n", "line 1: the table has no header"),
        ("x,y\n", "no rows"),
        ("\n# nothing\n", "empty"),
    ],
)
def test_what_cannot_be_read_names_the_place_and_the_cause(save, text, message):
    with pytest.raises(InputError) as caught:
        read_table(save(text), columns=["x"]).numbers("x")
    assert "file.csv" in str(caught.value)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("x,y\na,1\n#7,2\n", "line 3: skipped 1 comment shaped like a row"),
        ("x,y,z\na,1,2\nb,2\n", "line 3: 1 row with fewer cells"),
        (",x,y\nfirst,1,2\n", "column 1 has no header"),
        ("Report\nx,y\na,1\n", "line 1: skipped 1 line above"),
        ("x,y\na,1\nTotal,1\n", "line 3: skipped the closing row"),
    ],
)
def test_what_is_left_out_is_noted(save, text, note):
    (only,) = read_table(save(text)).notes
    assert note in only


def test_names_that_look_like_comments_or_totals_can_be_kept(save):
    table = read_table(save('x,y\nTotal,1\n"#7",2\nTotal,3\n'))
    assert (table.names("x"), table.notes) == (["Total", "#7", "Total"], [])


def test_an_empty_name_is_an_error(save):
    with pytest.raises(InputError, match="line 3, column 'x': an agent's name is empty"):
        read_table(save("x,y\na,1\n,2\n")).names("x")


def test_a_column_is_whole_across_blocks(save, monkeypatch):
    monkeypatch.setattr("netopt.formats.grid._BLOCK_CELLS", 8)
    table = read_table(save("x,y\n" + "".join(f"{n},{n if n > 250 else ''}\n" for n in range(300))))
    assert_array_equal(table.numbers("y"), [n if n > 250 else nan for n in range(300)])


cells = st.text("ab ,;|\t\"'é\n", max_size=6).map(lambda text: f"n{text}".strip())


@given(
    rows=st.lists(st.tuples(cells, st.floats(allow_infinity=False)), min_size=1, max_size=8),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path, rows, separator, decimal, encoding):
    text = io.StringIO()
    written = [(name, repr(value).replace(".", decimal)) for name, value in rows]
    csv.writer(text, delimiter=separator).writerows([("name", "value"), *written])
    (tmp_path / "t.csv").write_bytes(text.getvalue().encode(encoding))
    table = read_table(tmp_path / "t.csv", columns=["name", "value"], decimal=decimal)
    assert table.texts("name") == [name for name, _ in rows]
    assert_array_equal(table.numbers("value"), [value for _, value in rows])
