import gzip

import pytest
from scipy.io import savemat

from netopt.errors import InputError
from netopt.formats.text import numbered_lines, read_text
from netopt.formats.toml import read_toml

TEXT = "name,value\nOrléans,1\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_unicode_is_read_without_a_note(save, encoding, ending, pack):
    notes = []
    assert read_text(save(pack(TEXT.replace("\n", ending).encode(encoding))), notes=notes) == TEXT
    assert notes == []


def test_windows_1252_is_read_with_a_note(save):
    notes = []
    assert read_text(save(TEXT.encode("cp1252")), notes=notes) == TEXT
    assert "Windows-1252, where line 2 has 'Orléans,1'" in notes[0]


@pytest.mark.parametrize(("word", "encoding"), [("Москва", "cp1251"), ("北京市", "gbk")])
def test_another_script_needs_the_option(save, word, encoding):
    path = save(f"name\n{word}".encode(encoding))
    with pytest.raises(InputError, match=r"line 2.*`encoding`"):
        read_text(path)
    assert read_text(path, encoding=encoding) == f"name\n{word}"


@pytest.mark.parametrize(
    ("content", "encoding", "cause"),
    [
        ("é\n".encode() + b"\xe9", None, "line 2: the file mixes"),
        (gzip.compress(b"abc" * 99, mtime=0)[:-9], None, "cut short"),
        (b"\xd0\xcf\x11\xe0", None, "old or password-protected Excel"),
        (b"some text and then \0", None, "zero byte"),
        (b"a", "klingon", "unknown encoding"),
        (b"a", "hex", "unknown encoding"),
        (b"a\n\xff", "utf-8", "line 2: this is not valid utf-8"),
    ],
)
def test_unreadable_content_gives_the_cause(save, content, encoding, cause):
    with pytest.raises(InputError, match=cause):
        read_text(save(content), encoding=encoding)


def test_a_mat_file_is_refused_and_text_that_begins_like_one_is_read(save, tmp_path):
    savemat(tmp_path / "links.mat", {"links": [[0, 1], [1, 0]]})
    with pytest.raises(InputError, match="writematrix"):
        read_text(tmp_path / "links.mat")
    assert read_text(save(b"MATLAB score,name\n1,a\n")) == "MATLAB score,name\n1,a\n"


def test_a_wrong_path_gives_the_cause(save):
    folder = save("", "links.csv").parent
    with pytest.raises(InputError, match=r"no such file; did you mean 'links\.csv'"):
        read_text(folder / "link.csv")
    with pytest.raises(InputError, match="folder"):
        read_text(folder)


def test_lines_keep_their_numbers_across_blocks():
    lines = [str(number) * (number % 4) for number in range(40_000)]
    assert list(numbered_lines("\n".join(lines), "file")) == list(enumerate(lines, 1))


def test_toml_pasted_from_a_page_is_read(save):
    path = save('```toml\nname\u00a0=\u00a0"a\u00a0b"\r\nbrackets = "' + "[" * 99 + '"\n```\n')
    assert read_toml(path) == {"name": "a\u00a0b", "brackets": "[" * 99}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("name = “huber”", "curly quotes"),
        (r'file = "C:\Users\me\links.csv"', "forward slashes"),
        (r'file = "data\new.csv"', "forward slashes"),
        ("tolerance = 0,5", "decimal point"),
        ("tolerance = .5", "digit on each side"),
        ("lower = −1", "minus sign"),
        ("directed = True", "lower case"),
        ("name = huber", "in quotes"),
        ("agent = 007", "in quotes"),
        ("rounds: 5", "equals sign"),
        ("St Malo = 5", "key with spaces"),
        ("seed = 2", "given twice"),
        ("edges = [[1, 2],", "still open"),
    ],
)
def test_a_slip_in_toml_gets_its_line_and_advice(save, line, advice):
    with pytest.raises(InputError, match=rf"file\.toml, line 2.*{advice}"):
        read_toml(save(f"seed = 1\n{line}\n", "file.toml"))


def test_escaped_and_literal_windows_paths_are_read(save):
    path = save("a.file = \"data\\\\new.csv\"\nb.file = 'data\\new.csv'\n")
    assert read_toml(path) == {"a": {"file": "data\\new.csv"}, "b": {"file": "data\\new.csv"}}
