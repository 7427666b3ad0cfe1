import codecs
import gzip
import os
import stat

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spforth.text.errors import Error
from spforth.text.files import decode, read_source, read_text, replacing, write_file
from spforth.text.limits import limited

TEXT = ">León “x”\nACGT\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.txt"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_way_to_save_a_text_reads_the_same(path, encoding, line_end, pack):
    path.write_bytes(pack(TEXT.replace("\n", line_end).encode(encoding)))
    source = read_source(path)
    assert (source.text, source.name, source.folder) == (TEXT, str(path), path.parent)


@pytest.mark.parametrize(
    ("data", "text"),
    [
        ("León ".encode() + "Mård".encode("cp1252"), "León Mård"),
        (codecs.BOM_UTF8 + b"caf\xe9", "café"),
        ("a\n".encode("utf-8-sig") * 2, "a\na\n"),
        ("Ly\u200bnx\n\x1a".encode(), "Lynx\n"),
        (gzip.compress(b"one ", mtime=0) + gzip.compress(b"two", mtime=0), "one two"),
        (b"[Hasegawa et al. 1985\0]", "[Hasegawa et al. 1985\0]"),
        (b"", ""),
    ],
)
def test_untidy_files(path, data, text):
    path.write_bytes(data)
    assert read_source(path).text == text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04 and so on", "Excel"),
        (b"{\\rtf1 >a}", "rich text"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b">a long enough name\nACGT" + bytes(50), "not a text file"),
        (gzip.compress(b"ACGT" * 99, mtime=0)[:-6], "damaged gzip"),
        (b"\x1f\x8b nonsense", "damaged gzip"),
        ("abc".encode("utf-16")[:-1], "not valid UTF-16"),
    ],
)
def test_what_is_not_text_is_named(path, data, cause):
    path.write_bytes(data)
    with pytest.raises(Error, match=cause):
        read_source(path)


@given(st.sampled_from([b"", codecs.BOM_UTF16, codecs.BOM_UTF32, codecs.BOM_UTF8]), st.binary())
def test_any_bytes_give_tidy_text_or_an_error(mark, data):
    try:
        text = decode(mark + data, "file")
    except Error as error:
        assert error.message.startswith("file is ")
    else:
        assert b"\r" not in text.encode()


def test_a_missing_file_suggests_its_neighbour(path):
    path.touch()
    with pytest.raises(Error, match=r"(?s)no file.*did you mean data\.txt"):
        read_source(path.with_name("date.txt"))


@pytest.mark.parametrize("name", [".", "data.txt/below", "nul\0", "long" * 999, "no/folder"], ids=lambda name: name[:9])
def test_a_path_that_cannot_be_read(path, name):
    path.touch()
    with pytest.raises(Error, match=r"cannot read|no file"):
        read_source(path.parent / name)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_counts_unzipped_bytes(path, pack):
    path.write_bytes(pack(b"A" * 1000))
    with limited({"file-bytes": 1000}):
        assert len(read_source(path).text) == 1000
    with limited({"file-bytes": 999}), pytest.raises(Error, match="--limit file-bytes"):
        read_source(path)


def test_a_pipe_is_read():
    reader, writer = os.pipe()
    os.write(writer, gzip.compress(b"a\r\n"))
    os.close(writer)
    with open(reader, "rb") as file:
        assert read_text(file, "pipe") == "a\n"


def test_writing_keeps_a_link_and_the_mode(path):
    path.write_text("old")
    path.chmod(0o640)
    (link := path.with_name("link")).symlink_to(path)
    write_file(link, "né")
    assert link.is_symlink()
    assert path.read_bytes() == "né".encode()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@pytest.mark.parametrize(
    ("fault", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left on device"), Error)]
)
def test_a_failed_write_leaves_only_the_old_file(path, fault, raised):
    path.write_text("old")
    with pytest.raises(raised), replacing(path) as file:
        file.write(b"half")
        raise fault
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(("name", "cause"), [("absent/out", "no folder"), (".", "cannot write")])
def test_a_path_that_cannot_be_written(tmp_path, name, cause):
    with pytest.raises(Error, match=cause):
        write_file(tmp_path / name, "text")


def test_a_read_only_file_is_not_replaced(path, monkeypatch):
    path.write_text("old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write whatever the mode
    with pytest.raises(Error, match="read-only"):
        write_file(path, "new")
    assert path.read_text() == "old"


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")
def test_a_redirected_stream_is_written_in_place(path):
    path.write_text("old ")
    with path.open("ab") as stream:
        write_file(path / f"/dev/fd/{stream.fileno()}", "new")
    assert path.read_text() == "old new"
