"""What the name of a column says about its role: source, target, time or none of them.

To teach the readers a new name, add its word, in lower case and in the singular, to a list below.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import Literal

TimeHint = Literal["plain", "start", "strong", "weak", "never", ""]


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _pairs(text: str) -> list[tuple[frozenset[str], frozenset[str]]]:
    """Words for a source and for its target, from text such as "from>to sender>recipient/receiver"."""
    sides = (pair.split(">") for pair in text.split())
    return [(frozenset(first.split("/")), frozenset(second.split("/"))) for first, second in sides]


# Each of these words gives a direction by itself.
_DIRECTED = _pairs(
    "source>target src/source>dst/dest/destination/tgt/trg/sink from>to sender>recipient/receiver "
    "citing/citer>cited/citee follower>followee/followed/following origin/orig>dest/destination/resp "
    "rater>ratee/rated payer/originator>payee/beneficiary caller>callee/called truster/trustor>trustee "
    "retweeter>retweeted mentioner>mentioned lender>borrower voter>candidate inviter>invitee "
    "saddr/sip>daddr/dip "
    "quelle/von/absender>ziel/nach/empfanger origen/origem/origine>destino/cible"
)
_SOURCES = frozenset().union(*(first for first, _ in _DIRECTED))
_TARGETS = frozenset().union(*(second for _, second in _DIRECTED))
_PEOPLE = _set("user customer buyer reviewer author member visitor client actor editor student viewer")
_THINGS = _set(
    "item product movie book business merchant vendor page article repo repository track song artist video "
    "post asin isbn course venue film"
)
_WORKS = _set("paper article patent work")
_LOGINS = _set("login username handle")
# These give one only as a pair, or beside one of the words above.
_NOUNS = [
    (_PEOPLE, _THINGS | _set("friend seller")),
    (_WORKS, _set("reference ref referenced cites citation")),
    *_pairs("package/project/module/dependent>dependency/depends/requires subject>object client>server"),
    (_PEOPLE | _LOGINS, _THINGS | _set("title path")),
]
_SYMBOLS = _pairs("u>v/i i>j s>t/d start>end a/left/first/1>b/right/second/2")
# The pairs of vocabularies that name a source and a target, from the surest to the least sure.
_TIERS = [
    _DIRECTED,
    [(_SOURCES, _TARGETS)],
    *([pair] for pair in _NOUNS + _SYMBOLS),
    [pair for first, second in _NOUNS for pair in ((first, _TARGETS), (_SOURCES, second))],
]
# Words that may stand beside a role in the name of a column of ids, as in `source_id` and `src_ip`.
_IDS = _set("id idx node vertex key uid uuid guid no nr num number index")
_HANDLES = _set(
    "ip addr address h host user username account acct doi email wallet paper page url domain subreddit "
    "station airport code screen login handle"
)
_TIMES = _set("time timestamp ts date datetime epoch unixtime stamp year when datum zeit fecha jahr")
_STEPS = _set("t step timestep tick")
_WEAK_TIMES = _STEPS | _set("at on created day month week round period block sent published")
_TIME_UNITS = _set("unix utc gmt iso s sec secs seconds ms millis us micros ns nanos event edge")
_NOT_TIMES = _set("duration elapsed latency travel zone timezone birth birthday dob born cited target")
_MEASURES = _set(
    "weight w rating score stars value amount amt count cost price total qty quantity sign length size bytes "
    "packets distance duration sentiment probability strength freq frequency fee balance rank votes"
)
_LABELS = _set("type label kind category class status port protocol proto relation comment note text message")
_ROWS = _set("row edge line seq record event transaction tx txn unnamed 0")
_KNOWN = _SOURCES.union(
    _TARGETS,
    *(side for pair in _NOUNS + _SYMBOLS for side in pair),
    _IDS,
    _HANDLES,
    _TIMES,
    _STEPS,
    _MEASURES,
    _LABELS,
    _set("name by head tail parent child winner loser employee manager person team"),
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_RUN_TOGETHER = re.compile(
    r"(to(?=id|node|user|addr)|.{3,}?)(node|user)?(id|ip|addr|address|name|node|time|date)"
)
_UNLIKELY = 3  # the worst `_rank`


@lru_cache(maxsize=1024)
def words(name: str) -> tuple[str, ...]:
    """The words of a name such as `FromNodeId`, `SRC_IP` or `userids`, in lower case and in the singular."""
    letters = "".join(
        char for char in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.combining(char)
    )
    found: list[str] = []
    for word in map(str.lower, _WORD.findall(letters)):
        stem = word if word in _KNOWN else word.removesuffix("s")
        joined = _RUN_TOGETHER.fullmatch(stem)
        if stem in _KNOWN:
            found.append(stem)
        elif joined and joined[1] in _KNOWN:
            found += filter(None, joined.groups())
        else:
            found.append(word)
    return tuple(found)


def named_ends(
    names: list[str], columns: list[int], is_possible: Callable[[int, int], bool] = lambda *_: True
) -> list[tuple[int, int]]:
    """The pairs of `columns` whose names best say source and target. More than one pair is a tie.

    `names` is the whole header. `is_possible` can rule out a pair by its values.
    """
    scored = []  # (score, pair), where the lowest score is the best
    for tier, families in enumerate(_TIERS):
        for first, second in families:
            sources = _candidates(names, columns, first, second)
            targets = _candidates(names, columns, second, first)
            for (source, one), (target, other) in product(sources.items(), targets.items()):
                if source != target:
                    rank = max(_rank(one), _rank(other))
                    # Ends that are qualified alike, as in from_name and to_name, are of the same kind.
                    scored.append(((rank == _UNLIKELY, tier, one != other, rank), (source, target)))
    # Whatever the verb, `cited_by` is a source.
    agents = [at for at in columns if _is_agent(names[at])]
    scored = [(score, pair) for score, pair in scored if pair[1] not in agents and is_possible(*pair)]
    best = min((score for score, _ in scored), default=(True, 0, False, 0))
    pairs = {pair for score, pair in scored if score == best}
    is_unlikely, best_tier, *_ = best
    # The first two tiers give a direction by themselves. Any other pair is no surer than such a source.
    if len(agents) == 1 and (is_unlikely or best_tier > 1):
        others = [at for at in columns if at not in agents and time_hint(names[at]) in ("", "never")]
        things = [at for at in others if (_THINGS | _WORKS).intersection(words(names[at]))]
        by_agent = {(agents[0], at) for at in things or others if not is_attribute(names[at])}
        pairs = by_agent if is_unlikely else by_agent | pairs
    return sorted(pairs)


def named_end(names: list[str], columns: list[int], role: str) -> list[int]:
    """The columns whose names best say "source", or "target", where the other end has no such name."""
    sides = (_SOURCES, _TARGETS) if role == "source" else (_TARGETS, _SOURCES)
    ranks = {column: _rank(rest) for column, rest in _candidates(names, columns, *sides).items()}
    return [column for column, rank in ranks.items() if rank == min(ranks.values()) < _UNLIKELY]


def _candidates(
    names: list[str], columns: list[int], role: frozenset[str], opposite: frozenset[str]
) -> dict[int, frozenset[str]]:
    """The columns that have a word of the role, each with its other words."""
    found = {}
    for column in columns:
        parts = frozenset(words(names[column]))
        rest = parts - role
        if rest != parts and not rest & ((opposite - _HANDLES) | _TIMES | _MEASURES | _LABELS):
            found[column] = rest
    return found


def _is_agent(name: str) -> bool:
    """Whether a name says who acted, as `cited_by` does, and not who only edited the record."""
    parts = [part for part in words(name.rpartition(".")[0] or name) if part not in _IDS | _HANDLES]
    return parts[-1:] == ["by"] and not {"created", "updated", "modified", "sort"}.intersection(parts)


def _rank(qualifiers: frozenset[str]) -> int:
    """The lower, the likelier that a column with these words beside its role holds ids."""
    if qualifiers <= _IDS:
        return 0
    if qualifiers <= _IDS | _HANDLES and not qualifiers > {"url"}:
        return 1
    return 2 if qualifiers <= (_IDS | _HANDLES | {"name"}) - {"url"} else _UNLIKELY


def time_hint(name: str) -> TimeHint:
    """How surely a name says that its column holds the time of the edge.

    From the surest: "plain" (`timestamp`), "start" (`started_at`), "strong" (`review_date`), "weak"
    (`created`) and "" for no sign. "never" is for names such as `birth_date` or `duration`.
    """
    parts = set(words(name))
    if parts & (_TIMES | _STEPS) and parts <= _TIMES | _STEPS | _TIME_UNITS:
        return "plain"
    if parts & (_NOT_TIMES | _MEASURES | (_IDS - {"number"})):
        return "never"
    if parts & (_TIMES | {"at"}) and parts & {"citing", "source", "start", "started"}:
        return "start"
    return "strong" if parts & _TIMES else "weak" if parts & _WEAK_TIMES else ""


def is_attribute(name: str) -> bool:
    """Whether a name is that of a weight, a rating, a label or the like."""
    parts = set(words(name))
    return bool(parts & (_MEASURES | _LABELS)) and not parts & _IDS


def is_row_id(name: str) -> bool:
    """Whether a name could be that of a row's own number, such as `id` or `edge_no`."""
    parts = set(words(name))
    return name.isascii() and parts <= (_IDS - {"node", "vertex"}) | _ROWS


def is_vertex_id(name: str) -> bool:
    parts = set(words(name))
    return bool(parts & (_IDS | {"doi"})) and not parts & _ROWS


def is_birth(name: str) -> bool:
    return bool({"birth", "born"}.intersection(words(name)))


def is_known(name: str) -> bool:
    """Whether a field has a word that headers use, and no number as ids have."""
    parts = words(name)
    return any(len(part) > 1 and part in _KNOWN for part in parts) and not any(map(str.isdigit, parts))


def is_directed(name: str) -> bool:
    """Whether a name by itself says source or target."""
    return bool((_SOURCES | _TARGETS).intersection(words(name)))


def is_person(name: str) -> bool:
    """Whether a name is that of somebody who acts, such as `user_id` or `login`."""
    return bool((_PEOPLE | _LOGINS).intersection(words(name)))


def is_bipartite(source: str, target: str) -> bool:
    """Whether two names are those of different kinds of thing, such as users and items."""
    return bool(_PEOPLE.intersection(words(source)) and _THINGS.intersection(words(target)))


def is_name_of(name: str, id_name: str) -> bool:
    """Whether a nested key is what people call the thing that another numbers, as in `repo.name`."""
    owner, _, key = name.rpartition(".")
    called = {"name", "full_name"} if _THINGS.intersection(words(owner)) else _LOGINS | {"screen_name"}
    return bool(owner) and id_name == f"{owner}.id" and key in called
