"""Files as people save them give the same result as a clean file, or a message with the cause."""

import codecs

import pytest

from sweep.errors import InputError
from sweep.files import MAX_TOML_BYTES, parse_toml, read_text, read_toml, suggest

TEXT = 'units = "µm"\nname = "Damköhler"\nc = [-5, 0.5]\n'
TABLES = {"units": "µm", "name": "Damköhler", "c": [-5, 0.5]}


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_encodings_and_line_ends(tmp_path, mark, encoding, ending):
    path = tmp_path / "a.toml"
    path.write_bytes(mark + TEXT.replace("\n", ending).encode(encoding))
    assert read_toml(path) == (TABLES, TEXT)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ('a = 1\nname = "реакция"'.encode("cp1251"), "line 2.*code page.*UTF-8"),
        ('name = "反応速度"'.encode("shift_jis"), "code page"),
        (TEXT.encode() + b"# caf\xe9", "line 4: the byte 0xe9 .*mixes encodings"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
        (b"PK\x03\x04rest", "workbook"),
        (b"\x89HDF\r\n\x1a\n\0" + b"x" * 100, "not a text file"),
        (b"#" * (MAX_TOML_BYTES + 1), "limit of 1 MiB"),
    ],
    ids=range(7),
)
def test_unreadable_bytes_name_the_cause(tmp_path, data, cause):
    path = tmp_path / "a.toml"
    path.write_bytes(data)
    with pytest.raises(InputError, match=f"a.toml.*{cause}"):
        read_toml(path)


def test_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "bead.toml").touch()
    with pytest.raises(InputError, match="no such file. Did you mean 'bead.toml'"):
        read_text(tmp_path / "beed.toml")
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    ("text", "tables"),
    [
        ("c = [−5, 1e−3, –2]", {"c": [-5, 1e-3, -2]}),
        ("c\u00a0=\u202f1\u200b", {"c": 1}),
        ("c = [.5, -.25, 1., 2.e3]", {"c": [0.5, -0.25, 1.0, 2000.0]}),
        ("[p]\nφ = { default = 1 }\nµ_max = 2", {"p": {"φ": {"default": 1}, "µ_max": 2}}),
        ("```toml\nc = 1\n```\n", {"c": 1}),
        ("u = “u'' = u”", {"u": "u'' = u"}),
        ("a = ‘x’\nb = [‘y’, ‘z’]", {"a": "x", "b": ["y", "z"]}),
        ('a = "−.5 φ" # it\'s “1.”\nb = −1', {"a": "−.5 φ", "b": -1}),
    ],
)
def test_unambiguous_slips_are_mended_outside_strings_only(text, tables):
    assert parse_toml(text, "a.toml") == tables


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nphi = 0,5", "line 2, column 8.*with a point"),
        ('a = "\\phi"', "single quotes"),
        ('[p]\na = "\\beta"', "p.a.*single quotes"),
        ("u = 'u'' = u'", "primes needs double quotes"),
        ("rate = k*u", "double quotes"),
        ("F(p) = 1", "put in quotes"),
        ("a = { b = 1,\n c = 2 }", "one line"),
        ("a = 1\na = 2\n", "once"),
        ("a = [1,", "Close every"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a = " + "9" * 5000, "too many digits"),
    ],
    ids=lambda value: value[:20],
)
def test_toml_errors_give_the_mend(text, message):
    with pytest.raises(InputError, match=f"a.toml.*{message}"):
        parse_toml(text, "a.toml")


def test_suggestions():
    assert suggest("Phi", ["c", "phi"]) == " Did you mean 'phi'?"
    assert suggest("φ", ["c", "phi"]) == " Did you mean 'phi'?"
    assert suggest("tolerence", ["branches", "tolerance"]) == " Did you mean 'tolerance'?"
    assert suggest("zzz", ["c", "phi"]) == ""
