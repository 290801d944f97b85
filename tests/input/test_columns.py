"""Which columns are taken for the source, the target and the time."""

import random
import shlex
from datetime import UTC, datetime

import pytest

import pastream
from pastream import InputError, SettingsError

_random = random.Random(5)
ROWS = [
    {
        "s": _random.randrange(1, 40),
        "t": _random.randrange(1, 40),
        "epoch": 1_700_000_000 + 40_001 * row,
        "date": datetime.fromtimestamp(1_700_000_000 + 40_001 * row, UTC),
        "other": 1_700_000_000 + _random.randrange(10**7),
        "row": row,
        "step": 20 * row + 140,
        "stars": _random.randint(1, 5),
        "amount": round(_random.random() * 900, 2),
        "big": _random.randrange(10**4, 10**6),
        "hash": f"{_random.getrandbits(40):x}z",
    }
    for row in range(80)
]
PAIRS = [(str(row["s"]), str(row["t"])) for row in ROWS]
EPOCH, ISO, YEAR, STEP = "{epoch}", "{date:%Y-%m-%dT%H:%M:%S}Z", "{date:%Y}", "{step}"


def table(header, template, rows=ROWS):
    return "".join(
        line + "\n" for line in [*filter(None, [header]), *(template.format(**row) for row in rows)]
    )


@pytest.mark.parametrize(
    ("header", "template", "time"),
    [
        ("to,from", "{t},{s}", None),
        ("DST,SRC,TS", "{t},{s},{epoch}", EPOCH),
        ("cited,citing,year", "{t},{s},{date:%Y}", YEAR),
        ("cited_year,cited_id,citing_year,citing_id", "19{stars}0,{t},{date:%Y},{s}", YEAR),
        ("followee,follower", "{t},{s}", None),
        ("user_id,follower_id", "{t},{s}", None),
        ("movieId,userId,rating,timestamp", "{t},{s},{stars},{epoch}", EPOCH),
        ("user,item,target", "{s},{t},1", None),
        ("node1,node2,source", "{s},{t},pubmed", None),
        ("src,dst,target", "{s},{t},1", None),
        ("source,to,from", "web,{t},{s}", None),
        (",source,target", "{row},{s},{t}", None),
        (",0,1", "{row},{s},{t}", None),
        ("Unnamed: 0,foo,bar", "{row},{s},{t}", None),
        ("id,winner,loser,score", "{row},{s},{t},{stars}", None),
        (",u,i,ts,label,idx", "{row},{s},{t},{step},0,{row}", STEP),
        ("head,relation,tail", "{s},likes,{t}", None),
        ("Source,Target,Type,Id,Label,Weight", "{s},{t},Directed,{row},,{amount}", None),
        ("src_port,src_ip,dst_port,dst_ip,start_time,end_time", "{big},{s},80,{t},{epoch},{other}", EPOCH),
        ("srcip,dstip,sbytes", "{s},{t},{other}", None),
        ("from_id,from_name,to_name", "{big},{s},{t}", None),
        ("hash,to_address,from_address,value,block_timestamp", "{hash},{t},{s},{other},{epoch}", EPOCH),
        ("step,type,amount,nameOrig,newbalanceOrig,nameDest", "{step},PAY,{amount},{s},0.5,{t}", STEP),
        ("ACTIONID,USERID,TARGETID,TIMESTAMP", "{row},{s},{t},{step}", STEP),
        ("user_id,item_id,timestamp,state_label,features", "{s},{t},{step},0,0.1,0.2,0.3", STEP),
        ("tweet_id,in_reply_to_user_id,user_id,created_at", "{other}000000000,{t},{s}," + ISO, ISO),
        (":END_ID,:START_ID,:TYPE", "{t},{s},KNOWS", None),
        ("Empfänger;Absender;Datum", "{t};{s};" + ISO, ISO),
        ("кто,кого,когда", "{s},{t},{epoch}", EPOCH),
        ("alpha,beta,gamma", "{big},{s},{t}", None),
        ("source,target,rating", "{s},{t},{stars}", None),
        ("source,target,amount", "{s},{t},{other}", None),
        ("source,target,response_time", "{s},{t},{amount}", None),
        ("source,target,user_birthday", "{s},{t},19{stars}0-01-01", None),
        ("source,target,year,date,timestamp", "{s},{t},{date:%Y},{date:%F},{epoch}", EPOCH),
        ("source,target,updated_at,time", "{s},{t},{other},{epoch}", EPOCH),
        ("date,time,source,target", "{date:%d/%m/%Y},{date:%T},{s},{t}", ISO),
        ("source target time", "{s} {t} {date:%F %T}", ISO),
        ("time source target", "{date:%F %T} {s} {t}", ISO),
        ('"from" "to"', '"{row}" {s} {t}', None),
        ("# ToNodeId\tFromNodeId", "{t}\t{s}", None),
        ("#time,target,source", "{step},{t},{s}", STEP),
        ("#fields\tts\tid.resp_h\tid.orig_p\tid.orig_h", "{epoch}\t{t}\t{big}\t{s}", EPOCH),
        ("# links to sources", "{s} {t} {stars}", None),
        ("% asym posweighted", "{s} {t} {other} {step}", STEP),
        ("% asym posweighted", "{s} {t} {other}", None),
        ("%%MatrixMarket matrix coordinate real general\n40 40 80", "{s} {t} {amount}", None),
        ("", "{s},{t},{stars}", None),
        ("", "{s},{t},{big}", None),
        ("", "{s},{t},{amount},{epoch}", EPOCH),
        ("", "{s} {t} {step}", STEP),
        ("", "{s} {t} {date:%Y}", YEAR),
        ("", "{s} {t} {epoch} RT", EPOCH),
        ("", "{s} {t} {date:%m/%d/%Y %I:%M:%S %p}", ISO),
        ("", "{s} {t} {{'weight': {stars}, 'kind': 'a'}}", None),
        ("", "{epoch},{s},{t}", EPOCH),
        ("", "{step} {s} {t}", STEP),
        ("", ISO + ",{s},{t},{stars}", ISO),
        ("", "{hash},{s},{t}", None),
        ("", "{s},{epoch},{t}", EPOCH),
        ("", "a {s} {t} {big}", None),
        ("", "{s}::{t}::{stars}::{epoch}", EPOCH),
        ("", "{s} -> {t}", None),
        ("", "{s} -- {t}", None),
        ("", "{s} follows {t}", None),
    ],
)
def test_ordinary_layouts_need_no_flags(read, header, template, time):
    expected = [(*pair, time.format(**row)) if time else pair for pair, row in zip(PAIRS, ROWS, strict=True)]
    assert read(table(header, template)) == expected


def test_numbered_rows_without_a_header(read):
    assert [row[:2] for row in read(table("", "{row},{s},{t},{epoch}"))] == PAIRS


@pytest.mark.parametrize("third", ["1", "{stars}", "{amount}", "{epoch}", "{step}"])
def test_the_sources_of_a_tree_are_not_row_numbers(read, third):
    rows = [row | {"s": number + 2, "t": 1 + row["t"] % (number + 1)} for number, row in enumerate(ROWS)]
    found = read(table("", "{s},{t}," + third, rows))
    assert [row[:2] for row in found] == [(str(row["s"]), str(row["t"])) for row in rows]


def test_ids_of_the_size_of_an_epoch_stay_ids(read):
    found = read(table("", "13000000{s:02},13000000{t:02},{epoch}"))
    assert found[0] == (f"13000000{ROWS[0]['s']:02}", f"13000000{ROWS[0]['t']:02}", "1700000000")


def test_year_month_and_day_make_one_time(read):
    text = "year,month,day,from,to\n2020,10,1,a,b\n2020,9,30,b,c\n"
    assert read(text) == [("b", "c", "2020-09-30"), ("a", "b", "2020-10-01")]


@pytest.mark.parametrize(
    ("header", "template", "message"),
    [
        (
            "source,target,created_at,updated_at",
            "{s},{t},{epoch},{other}",
            "'created_at' or 'updated_at'.*--time",
        ),
        ("", "{s},{t},{epoch},{other}", "column 3 or column 4.*--time"),
        ("customer,product,seller", "{s},{t},{big}", "'product' or 'seller'.*--target"),
        ("alpha,beta,gamma", "{hash},{s},{big}", "--source and --target"),
        ("source,time,amount", "{s},{epoch},{amount}", "--source and --target"),
        ("id,date", "{s},{date:%F}", "--source and --target"),
        ("source,target,time", "{s},{t},{date:%T}", "time of day without a date.*--time none"),
        ("source,target,time", "{s},{t},{hash}", "not a time in a known form.*--time-format"),
        ("", "0,1,0,0,1,1", "matrix.*--source and --target"),
        ("", "{row},{big},{s}", "--source and --target"),
        ("", "{s}", "one column.*--delimiter"),
    ],
)
def test_true_ambiguity_stops_and_names_the_flag(read, header, template, message):
    with pytest.raises(InputError, match=message):
        read(table(header, template))


def test_flags_choose_by_name_or_position(read):
    text = "x,Who,Whom,When\n9,a,b,2\n8,b,c,1\n"
    assert read(text, source="whom", target=2, time="4") == [("c", "b", "1"), ("b", "a", "2")]
    assert read(text, source="Who", target="Whom", time="none") == [("a", "b"), ("b", "c")]


def test_naming_one_end_leaves_the_other(read):
    assert read("w,source,target\n9,a,b\n", source="target") == [("b", "a")]
    assert read("9,a,b\n", source=2) == [("a", "b")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "who"}, r"no column 'who' for --source. It has:\s+1  source  a\s+2  target  b"),
        ({"time": "3"}, "positions count from 1"),
        ({"source": 1, "target": "source"}, "different columns"),
    ],
)
def test_a_wrong_column_is_explained(read, options, message):
    with pytest.raises(InputError, match=message):
        read("source,target\na,b\n", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"source": 0},
        {"time": True},
        {"time_format": "iso"},
        {"encoding": "hex"},
        {"delimiter": '"'},
        {"births": "b.csv", "time": "3"},
    ],
)
def test_impossible_options_are_refused(load, options):
    with pytest.raises(SettingsError, match=next(iter(options))):
        load("a,b\n", **options)


def test_the_note_says_how_columns_were_read(read, notes):
    read(table("", "{s},{t},{stars},{epoch}"))
    read(table("from,to,stars", "{s},{t},{stars}"))
    assert "source is column 1, the target is column 2, and the time is column 4 (seconds" in notes.text
    assert "own order (not read as a time: 'stars'" in notes.text


def test_a_declared_bipartite_graph_keeps_its_two_kinds_apart(read):
    assert read("% bip unweighted\n1 1\n1 2\n") == [("source:1", "1"), ("source:1", "2")]


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("paper,cited_by,date", "{t},{s},{epoch}"),
        ("paper,cited_by,date,remarks", "{t},{s},{epoch},checked"),
        ("user,followed_by,date", "{t},{s},{epoch}"),
        ("account,followed_by,date,", "{t},{s},{epoch},"),
        ("id,postId,likedByUserId,date", "{row},{t},{s},{epoch}"),
        ("repo,login,created_at", "{t},{s},{epoch}"),
        ("server_url,title,user,ts", "h{stars},{t},{s},{epoch}"),
        ("repo,login,followers_url,following_url,ts", "{t},{s},/{s}/a,/{s}/b,{epoch}"),
        ("source,target,created_by,ts", "{s},{t},{big},{epoch}"),
    ],
)
def test_names_give_the_direction(read, header, template):
    assert [row[:2] for row in read(table(header, template))] == PAIRS


@pytest.mark.parametrize(
    ("template", "reason", "example"),
    [
        (
            '10.0.0.{s} - - [{date:%d/%b/%Y:%T} +0000] "GET /{t}" 200 "A (b; c)"',
            "same in every row",
            "--source",
        ),
        ("{step}\t1{row:03}\t{t}", "both rise", "--source"),
        ("({s}, 0) ({t}, 1) 1", "hold the delimiter", "tabs"),
        (
            '{{"at": {epoch}, "who": {{"login": "u{row}", "id": {big}}}}}',
            "one target's senders",
            "many targets",
        ),
    ],
)
def test_a_weak_guess_stops_and_shows_the_columns(read, template, reason, example):
    with pytest.raises(InputError, match=rf"(?s){reason}.*It has:\n    1  ") as refusal:
        read(table("", template))
    assert example in str(refusal.value)


def test_the_command_that_is_offered_works(read, tmp_path):
    path = tmp_path / "my log"
    path.write_text(table("foo,bar,baz,qux", "{hash},u{s},x{stars},{amount}"))
    with pytest.raises(InputError) as refusal:
        read(path)
    program, command, log, *flags = shlex.split(str(refusal.value).rpartition("For example: ")[2])
    assert (program, command, log) == ("pastream", "detect", str(path))
    assert flags == ["--source", "bar", "--target", "baz"]
    assert (
        len(read(path, **{flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}))
        == 80
    )


def test_a_name_matches_however_its_accents_are_encoded(tmp_path):
    (tmp_path / "log.csv").write_text("user,item,caf\u00e9\nann,x,corner\nbob,y,central\n", "utf-8")
    edges = pastream.read_edges(tmp_path / "log.csv", source="user", target="cafe\u0301")
    assert edges.targets.to_pylist() == ["corner", "central"]
