"""The ways in which an ordinary text file differs from a clean one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pastream import InputError
from pastream._graph.edges import MAX_ID_BYTES
from pastream._input.formats.lines import LINE_LIMIT

CLEAN = "source,target\nzoë,bob\nbob,carol\ncarol,zoë\n"
EDGES = [("zoë", "bob"), ("bob", "carol"), ("carol", "zoë")]
BODY = CLEAN.partition("\n")[2]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        BODY,
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", " \n,\n"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "  \t "),
        CLEAN.replace(",", "|"),
        CLEAN.replace("source,target", "SOURCE, Target"),
        CLEAN.replace("bob", '"bob"'),
        CLEAN.replace("bob", ' "bob" '),
        CLEAN.replace("bob,", "# a remark\n% another\nbob,"),
        CLEAN.replace("bob,", "\ufeffsource,target\nbob,"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "My network\n\n" + CLEAN,
        "My network,\n" + CLEAN,
        "Edges, as exported\n" + CLEAN,
        "Links from fans to stars\n" + CLEAN.replace(",", " "),
        "My network\n" + BODY,
        "# one, two\n#\n" + BODY,
        "#source,target\n" + BODY,
        "# note\n" * 5000 + CLEAN,
        "| source | target |\n|---|---|\n| zoë | bob |\n| bob | carol |\n| carol | zoë |\n",
        'source,target,note\nzoë,bob,"one,\nbob,two"\nbob,carol,5" disk\ncarol,zoë\n',
        'source,target,note\nzoë,bob,"say \\"hi\\", ok"\nbob,carol,"""x"""\ncarol,zoë,"a" b\n',
        'source\ttarget\tnote\nzoë\tbob\t"open\nbob\tcarol\tx\ncarol\tzoë\tshut"\n',
        "zoë bob # first\nbob carol\ncarol zoë\n",
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
    ],
    ids=lambda text: ascii(text[:40]),
)
def test_an_ordinary_file_reads_as_the_clean_one(read, text):
    assert read(text) == EDGES


def test_a_guessed_code_page_is_announced_and_can_be_overruled(read, notes):
    data = "from,to\n Юлия,Илья\n".encode("cp1251")
    assert read(data, encoding="cp1251") == [("Юлия", "Илья")]
    assert "--encoding" not in notes.text
    assert read(data) != [("Юлия", "Илья")]
    assert "--encoding" in notes.text


def test_delimiter_and_header_can_be_given(read):
    assert read("a~b\nc~d\n", delimiter="~") == [("a", "b"), ("c", "d")]
    assert read("foo,bar\nc,d\n", header=True) == [("c", "d")]
    assert read("from,to\nc,d\n", header=False) == [("from", "to"), ("c", "d")]


@pytest.mark.parametrize(
    "text",
    [
        "a,b\nb,c\n",
        "u,v\nv,w\n",
        "node1,node2\nnode3,node4\n",
        "user1,user2\nuser3,user4\nuser5,user6\nuser7,user8\nuser9,user10\nuser11,user12\n",
        "client,server\nserver,proxy\n",
        "user_ann,page_home\nuser_bob,page_help\n",
        "src/main.py,dst/main.o\nsrc/util.py,dst/util.o\n",
        "root,1\n1,2\n2,3\n",
        "#python,alice\n#rust,bob\nbob,#go\n",
        "NA,FR\nnull,NA\n",
        "Ann Lee,Bo Li\nBo Li,Cy Fox\n",
        "007,7\n7,0\n0,00\n-1,+1\n0x10,1e3\n",
        "9223372036854775807,9223372036854775808\n1234567890123456789,18446744073709551616\n",
        "0704.0001,0704.0010\n0704.0100,0704.1000\n",
        "::1,fe80::1\nfe80::2,::1\n",
    ],
)
def test_ids_are_opaque_and_a_first_row_of_them_is_no_header(read, text):
    assert read(text) == [tuple(line.split(",")) for line in text.splitlines()]


@pytest.mark.parametrize("source", ["#tag", "#_tag", "//host/path", "%20x"])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_a_source_may_start_as_a_comment_does(read, source, delimiter):
    rows = [
        (source if row % 3 == 0 else f"u{row}", f"v{row % 5}", str(1700000000 + row)) for row in range(30)
    ]
    assert (
        read("# a note here\n#see it below\n" + "".join(delimiter.join(row) + "\n" for row in rows)) == rows
    )


def test_a_row_that_is_commented_out_is_counted(load):
    log = load("# 3 4\n#5 6\n1 2\n#2 3\n# 3 4\n# a remark\n4 5\n")
    assert (len(log), log.filtered) == (2, 3)


def test_a_power_of_ten_that_r_abbreviated_is_the_same_id(read):
    assert read("from,to\n1,1e+05\n2,100000\n1.2e+07,3\n4,5\n")[::2] == [("1", "100000"), ("12000000", "3")]


@pytest.mark.parametrize("blocks", [[], ["small_blocks"]])
@pytest.mark.parametrize("added", ["{},{},{},x", "note,time,to,from\n|x,{2},{1},{0}"])
def test_a_column_may_be_added_on_the_way(read, request, blocks, added):
    for fixture in blocks:
        request.getfixturevalue(fixture)
    rows = [(f"u{row}", f"v{row % 7}", str(row)) for row in range(1200)]
    header, _, template = added.rpartition("|")
    before = "".join(",".join(row) + "\n" for row in [("from", "to", "time"), *rows[:1100]])
    assert read(before + header + "".join(template.format(*row) + "\n" for row in rows[1100:])) == rows


def test_unknown_names_above_patterned_ids_are_a_header(read):
    rows = [(f"10.0.0.{number}", "a@example.org") for number in range(8)]
    assert read("foo,bar\n" + "".join(f"{source},{target}\n" for source, target in rows)) == rows


@pytest.mark.parametrize("header", ["name1,name2", "Person A,Person B", "x,y", "inviter,invitee", "u,v"])
def test_a_pair_of_names_above_words_is_a_header(read, header):
    assert read(f"{header}\n{BODY * 4}") == EDGES * 4


def test_one_wide_row_does_not_outvote_the_header(read):
    with pytest.raises(InputError, match="line 3: it has 3 fields where 2"):
        read("source,target\n1,2\n4,5,6\n")


def test_only_plain_integers_take_the_fast_path(load):
    batch = load("0,007\n9223372036854775807,7\n")
    assert batch.sources.dtype == np.int64
    assert batch.targets.to_pylist() == ["007", "7"]


def test_a_column_that_pandas_wrote_as_floats_names_the_same_vertices(read):
    assert read("source,target\n1,2.0\n2,1.0\n") == [("1", "2"), ("2", "1")]


def test_a_second_header_row_gets_a_warning(read, notes):
    read("source,target\n(id),(id)\n1,2\n2,3\n3,1\n")
    assert "'(id)' and '(id)', is read as an edge" in notes.text


def test_ids_that_a_spreadsheet_rounded_get_a_warning(read, notes):
    read("source,target\n1.23457E+18,5\n")
    assert "rounded by a spreadsheet" in notes.text


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("5", "1 field where 3 are expected"),
        ("5,6", "2 fields where 3 are expected"),
        ("5,6,7,8", "4 fields where 3 are expected"),
        (",6,7", "source is missing"),
        ("5, ,7", "target is missing"),
        ("5,NULL,7", "target is missing"),
        ("#N/A,6,7", "source is missing"),
        ("5,6,soon", "time 'soon' is not a date or a number"),
        ("5,6,1e99", "too large"),
        ('5,"6,7', "quote is opened and not closed"),
        ("5,6\0,7", "zero byte"),
        (f"5,{'x' * (MAX_ID_BYTES + 1)},7", "longer than the limit of 4,096"),
        ("5,6," + "7" * 3 * LINE_LIMIT, "longer than the limit of 1,048,576"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_bad_row_stops_with_its_line_or_is_counted(load, row, reason):
    text = "# note\nsource,target,time\n" + "1,2,3\n" * 9 + f"\n{row}\n" + "3,4,8\n" * 9
    with pytest.raises(InputError, match=f"line 13: .*{reason}.*--skip-bad-rows"):
        load(text)
    log = load(text, skip_bad_rows=True)
    assert (log.skipped, len(log)) == (1, 18)


@pytest.mark.parametrize("first", ["7", "7,", "1,2,3"])
def test_a_bad_first_row_is_no_title(read, first):
    with pytest.raises(InputError, match="line 1:"):
        read(f"{first}\n1,2\n2,3\n")


@pytest.mark.usefixtures("small_blocks")
def test_blocks_may_end_anywhere(read):
    rows = "".join(f'{number},é{number},"line\r\n{"x" * (number % 9)},y"\r\n' for number in range(300))
    text = "source,target,note\r\n" + rows
    assert read(text.encode("utf-16")) == [(str(number), f"é{number}") for number in range(300)]
    with pytest.raises(InputError, match="line 602: the target is missing"):
        read(text + "5,,x\r\n")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (b"source,target\n", "no rows"),
        (b"# nothing\n", "no rows"),
        (bytes(range(256)) * 20, "not text"),
        (b"x" * (LINE_LIMIT + 1), "line 1: the line is longer"),
        (b'<?xml version="1.0"?>\n<graphml a="b">\n', "XML"),
        (b"(1, 2)\n(2, 3)\n", "tuples"),
        (b"*Vertices 2\n1 a\n", "Pajek"),
        (b"SQLite format 3\0" + bytes(99), "SQLite.*sqlite3 -csv"),
        (b':ok\n\nevent: message\ndata: {"from": 1, "to": 2}\n', "server-sent events.*sed"),
        (b"a b\nb a c\nc a b c\nd\ne c\nf b a\n" * 3, "adjacency list"),
        ("a,b\nc,d\n".encode("utf-16")[:-1], "cut short"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_what_is_no_log_gets_a_plain_explanation(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


_FIELDS = st.sampled_from(
    ["1", "07", "a", "", " ", " b", '"c"', '"d,e"', '"', 'f"', "#", "#g", "---", "é", "to", "from"]
)


@settings(deadline=None)
@given(
    st.lists(st.lists(_FIELDS, min_size=2, max_size=2), min_size=1, max_size=3),
    st.sampled_from([",", "\t", " ", "::", "|"]),
    st.sampled_from(["7", "ann"]),
)
def test_the_quick_split_agrees_with_the_careful_one(load, rows_of, rows, delimiter, first_id):
    # A last comment keeps Arrow from splitting the block. An id in words makes `#g` an id too.
    lines = [["from", "to"], *([first_id, str(row)] for row in range(20)), *rows]
    text = "".join(delimiter.join(line) + "\n" for line in lines)
    options = {"delimiter": delimiter, "source": 1, "target": 2, "time": "none", "skip_bad_rows": True}
    quick = load(text, **options)
    careful = load(text + "# the very last line\n", **options)
    assert rows_of([quick]) == rows_of([careful])
    assert (quick.skipped, quick.filtered) == (careful.skipped, careful.filtered)
