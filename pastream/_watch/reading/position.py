"""How far a source has been read: the types, and their form in a checkpoint.

Each of the three readers has its own kind of position. A `ResumePoint` holds one, with what the later steps
of reading must remember. The saved form belongs to released formats, and only this module knows its keys.
"""

from dataclasses import astuple, dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias

from pastream._times.scale import TimeScale
from pastream._watch.file_identity import EdgePrefix, PrefixChecksums

_Json: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class StreamPosition:
    """A position in the messages of a `Source`."""

    in_source: Any
    """The position of the last `Chunk`: any JSON value, which only that source understands."""
    decoder: _Json
    """The state of the `TextReader` there."""
    retry: list[str] | None = None
    """After a change of columns, the last rejected rows, which are read again under the new ones."""


@dataclass(frozen=True)
class LogPosition:
    """A position in a finished log: the edges taken in time order, and the counts of the rows left out."""

    taken: EdgePrefix = field(default_factory=EdgePrefix)
    rejected: int = 0
    undated: int = 0
    filtered: int = 0
    cuts: list[int] | None = None
    """The `cuts` of `LogStream`. None before any reading, and in format 1."""

    def dump(self) -> _Json:
        return {
            "edge": self.taken.length,
            "_sample": self.taken.sample,
            "_last": self.taken.last,
            "_rejected": self.rejected,
            "_undated": self.undated,
            "_filtered": self.filtered,
            "_cuts": self.cuts,
        }

    @classmethod
    def load(cls, saved: _Json) -> Self:
        return cls(
            taken=EdgePrefix(saved["edge"], saved["_sample"], saved["_last"]),
            rejected=saved.get("_rejected", 0),
            undated=saved.get("_undated", 0),
            filtered=saved.get("_filtered", 0),
            cuts=saved.get("_cuts"),
        )


class FileProgress(NamedTuple):
    """How much of one of a folder's files has been read. It is saved as a list, in this order."""

    offset: int = 0  # in the decompressed content
    lines: int = 0
    head_checksum: int = 0
    tail_checksum: int = 0
    ends_mid_line: bool = False
    # The file's size and time on disk. While both hold, there is nothing new in it.
    size: int = 0
    modified_ns: int = 0

    @property
    def prefix(self) -> PrefixChecksums:
        return PrefixChecksums(self.offset, self.head_checksum, self.tail_checksum)


class NewPart(NamedTuple):
    """The part of a file that one round of reading takes."""

    path: str
    before: FileProgress
    after: FileProgress


class GoneFile(NamedTuple):
    """A file that is no longer under its name, and may turn up under another."""

    progress: FileProgress
    since: float


@dataclass(frozen=True)
class FolderPosition:
    """A position in many files, which are read in rounds."""

    files: dict[str, FileProgress] = field(default_factory=dict)
    """By absolute path, as of the last finished round."""
    gone: list[GoneFile] = field(default_factory=list)
    columns: _Json | None = None
    """The columns that were settled on the first file, as `LayoutChooser.pinned`."""
    round: list[NewPart] = field(default_factory=list)
    """The round that is under way, if any."""
    in_round: LogPosition | None = None

    def dump(self) -> _Json:
        return {
            "files": len(self.files),
            "_marks": self.files,
            "_gone": self.gone,
            "_pinned": self.columns,
            "_round": self.round,
            "_within": self.in_round and self.in_round.dump(),
        }

    @classmethod
    def load(cls, saved: _Json) -> Self:
        return cls(
            files={path: FileProgress(*progress) for path, progress in saved["_marks"].items()},
            gone=[GoneFile(FileProgress(*progress), since) for progress, since in saved["_gone"]],
            columns=saved["_pinned"],
            round=[
                NewPart(path, FileProgress(*before), FileProgress(*after))
                for path, before, after in saved["_round"]
            ],
            in_round=saved["_within"] and LogPosition.load(saved["_within"]),
        )


Position: TypeAlias = StreamPosition | LogPosition | FolderPosition


class EdgeTime(NamedTuple):
    """The time of an edge, with the scale that gives it its meaning."""

    key: int
    scale: TimeScale


@dataclass(frozen=True)
class ResumePoint:
    """All that reading needs in order to go on after a restart."""

    position: Position | None = None
    """In the source. None before any of it has been read."""
    in_history: LogPosition | None = None
    """Set while `--history` is being read, when edges are learned from and raise no alerts."""
    latest: EdgeTime | None = None
    """The time of the last edge that was learned."""
    in_overlap: bool = False
    """Whether the source may still be repeating edges that were learned from an earlier one."""
    bad_run: list[str] = field(default_factory=list)
    """The rows rejected since the last edge."""
    complaint: str | None = None
    """Why the last rows gave no edge. While there is one, the next run may name other columns."""

    def dump(self) -> _Json:
        position = self.position
        saved: _Json
        if isinstance(position, StreamPosition):
            saved = {"position": position.in_source, "decoder": position.decoder}
            if position.retry is not None:
                saved["retry"] = position.retry
        else:
            saved = {"position": position and position.dump()}
        if self.bad_run:
            saved["rejected"] = self.bad_run
        if self.complaint is not None:
            saved["misfit"] = self.complaint
        if self.in_history:
            saved["history"] = self.in_history.dump()
        saved["latest"] = self.latest and [self.latest.key, *astuple(self.latest.scale)]
        if not self.in_history:
            saved["overlap"] = self.in_overlap
        return saved

    @classmethod
    def load(cls, saved: _Json) -> Self:
        latest = saved.get("latest")
        return cls(
            position=_load_position(saved),
            in_history=LogPosition.load(saved["history"]) if "history" in saved else None,
            latest=latest and EdgeTime(latest[0], TimeScale(*latest[1:])),
            in_overlap=saved.get("overlap", False),
            bad_run=saved.get("rejected", []),
            complaint=saved.get("misfit"),
        )


def shown_position(saved: _Json | None) -> Any:
    """What `status` shows of a saved `ResumePoint`: its position, without the keys that start with `_`."""
    position = saved and saved["position"]
    if isinstance(position, dict):
        return {name: value for name, value in position.items() if not name.startswith("_")}
    return position


def _load_position(saved: _Json) -> Position | None:
    """The position in a saved `ResumePoint`. Its kind is not saved, and is told by its keys."""
    position = saved["position"]
    if position is None:
        return None
    if "decoder" in saved:
        return StreamPosition(position, saved["decoder"], saved.get("retry"))
    return FolderPosition.load(position) if "_marks" in position else LogPosition.load(position)
