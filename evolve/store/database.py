"""This module reads and writes a run's records. The caller decides where a transaction ends."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, Row, RowMapping, Select, bindparam, func, select
from sqlalchemy.dialects.sqlite import insert

from evolve.population.archive import Archive
from evolve.population.candidate import Candidate, Evaluation, Niche
from evolve.population.island import Island
from evolve.population.ranking import Ranking
from evolve.store.engine import damaged_error
from evolve.store.records import Comparison, Exchange, ProblemSummary, StoredCandidate, TestMetrics
from evolve.store.schema import calls, candidates, facts

VERDICT_TASK = "verdict"
"""A call with this task asks whether the candidate of another call keeps the user's rules.

Its one parent is the id of that call, since the candidate has no id until its verdict is known.
"""
_Fact = TypeVar("_Fact")
_IDS_PER_QUERY = 900
_LARGEST_ID = 2**63 - 1

_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)

_PUT_FACT = insert(facts).prefix_with("OR REPLACE")
_ADD_CALL = calls.insert()
_ADD_CANDIDATES = candidates.insert()
_UPDATE_CALL = calls.update().where(calls.c.id == bindparam("key"))
_UPDATE_CANDIDATES = candidates.update().where(candidates.c.id == bindparam("key"))


class CallExtremes(NamedTuple):
    """CallExtremes hold the most output tokens, cost and seconds of any one call to a model."""

    output_tokens: int
    cost: float | None
    seconds: float


@dataclasses.dataclass
class _IslandIds:
    members: list[int]
    stalled: int
    record: float | None


@dataclasses.dataclass
class _ArchiveIds:
    """This is an archive as it is stored, with each candidate replaced by its id."""

    seeds: list[int]
    islands: list[_IslandIds]
    front: list[int]
    case_leaders: dict[str, int]


class Store:
    """A Store gives typed access to one run's database, whatever the kind of its candidates."""

    def __init__(self, connection: Connection, path: Path) -> None:
        self._connection = connection
        self._path = path
        self._last_id: int | None = None

    def commit(self) -> None:
        """Make all that was written since the last commit permanent, as one step."""
        self._connection.commit()

    def rollback(self) -> None:
        """Discard all that was written since the last commit."""
        self._connection.rollback()
        self._last_id = None

    def get(self, name: str, shape: type[_Fact]) -> _Fact:
        """Read the JSON document of that name as the given type, or say that the run is damaged."""
        try:
            value = self._connection.scalar(select(facts.c.value).where(facts.c.name == name))
            fact: _Fact = _adapter(shape).validate_python(value)
        except ValueError:
            raise damaged_error(self._path, f"its {name} cannot be read") from None
        return fact

    def put(self, name: str, value: object) -> None:
        """Store a value as the JSON document of that name."""
        plain = _adapter(type(value)).dump_python(value, mode="json")
        self._connection.execute(_PUT_FACT, {"name": name, "value": plain})

    def kind(self, known: Mapping[str, _Fact]) -> _Fact:
        """Look up this run's kind of candidate in `known`, and return the value found there.

        `known` maps the name of each kind to whatever the caller needs for it, such as a class. If
        the stored name is not among them, the database is reported as damaged.
        """
        if (name := self.get("kind", str)) not in known:
            raise damaged_error(self._path, f"its kind {name!r} is unknown")
        return known[name]

    def put_problem(self, summary: ProblemSummary, ranking: Ranking) -> None:
        """Store the problem's kind and summary, and how its candidates are ranked."""
        self.put("kind", summary.kind)
        self.put("summary", summary)
        self.put("ranking", ranking)

    def archive(self, niche: Callable[[Candidate], Niche]) -> Archive:
        """Load the archive, with each candidate's niche worked out by the given function."""
        ids, ranking = self.get("archive", _ArchiveIds), self.get("ranking", Ranking)
        members = [id for island in ids.islands for id in island.members]
        loaded = self.candidates({*ids.seeds, *ids.front, *ids.case_leaders.values(), *members})
        known = {id: dataclasses.replace(each, niche=niche(each)) for id, each in loaded.items()}
        islands = []
        for stored in ids.islands:
            island = Island.holding([known[id] for id in stored.members], ranking)
            islands.append(
                dataclasses.replace(island, stalled=stored.stalled, record=stored.record)
            )
        return Archive(
            ranking,
            seeds=[known[id] for id in ids.seeds],
            islands=islands,
            front=[known[id] for id in ids.front],
            case_leaders={case: known[id] for case, id in ids.case_leaders.items()},
        )

    def put_archive(self, archive: Archive) -> None:
        """Store who is in the archive. Its candidates must have been added already."""
        ids = _ArchiveIds(
            seeds=_ids(archive.seeds),
            islands=[_IslandIds(_ids(i.members), i.stalled, i.record) for i in archive.islands],
            front=_ids(archive.front),
            case_leaders={case: leader.id for case, leader in archive.case_leaders.items()},
        )
        self.put("archive", ids)

    def front(self) -> list[StoredCandidate]:
        """Return the members of the front, smallest first."""
        ids = self.get("archive", _ArchiveIds).front
        rows = {row["id"]: row for row in self._rows(ids)}
        return [_stored(rows[id]) for id in ids]

    def add_candidates(self, batch: list[Candidate], seconds: float) -> list[Candidate]:
        """Store a batch of candidates, and return them with their permanent ids.

        Within `batch` they have the temporary ids -1, -2 and so on, in order. A parent that is
        named by such an id gets its permanent id too.
        """
        if self._last_id is None:
            self._last_id = self._connection.scalar(select(func.max(candidates.c.id))) or 0
        last = self._last_id
        numbered = [
            dataclasses.replace(
                candidate,
                id=last + n,
                parents=tuple(id if id > 0 else last - id for id in candidate.parents),
            )
            for n, candidate in enumerate(batch, 1)
        ]
        if numbered:
            self._connection.execute(_ADD_CANDIDATES, [_row(each, seconds) for each in numbered])
        self._last_id = last + len(numbered)
        return numbered

    def candidates(self, ids: Collection[int]) -> dict[int, Candidate]:
        """Return the candidates with those ids, all of which must exist."""
        return {row["id"]: _candidate(row) for row in self._rows(ids)}

    def find(self, id: int) -> StoredCandidate | None:
        """Return the candidate with that id, if there is one."""
        if not 0 < id <= _LARGEST_ID:
            return None
        return next(self._select(candidates.c.id == id), None)

    def first_seed(self) -> StoredCandidate:
        """Return the first seed, as it was scored since the problem last changed."""
        seeds = self._select(candidates.c.origin == "seed", ~candidates.c.outdated)
        if (seed := next(seeds, None)) is None:
            raise damaged_error(self._path, "its seeds are missing")
        return seed

    def all_candidates(self) -> Iterator[StoredCandidate]:
        """Yield every candidate, in the order in which they were found."""
        return self._select()

    def latest_proposals(self, count: int) -> list[Candidate]:
        """Return the last `count` candidates that models wrote, oldest first."""
        return [_candidate(row._mapping) for row in self._latest(select(candidates), count)]

    def latest_fingerprints(self, count: int) -> list[str]:
        """Return the fingerprints of the models' last `count` proposals, oldest first."""
        return [row.fingerprint for row in self._latest(select(candidates.c.fingerprint), count)]

    def errors_starting_with(self, prefix: str) -> dict[str, str]:
        """Return the errors that start with `prefix` by candidate's fingerprint, oldest first."""
        query = select(candidates.c.fingerprint, candidates.c.error).order_by(candidates.c.id)
        rows = self._connection.execute(query.where(candidates.c.error.startswith(prefix)))
        return {row.fingerprint: row.error for row in rows}

    def untested(self, ids: Collection[int]) -> set[int]:
        """Return those of the ids whose candidates have no test metrics yet."""
        return {row["id"] for row in self._rows(ids) if row["test_metrics"] is None}

    def put_test_metrics(self, by_id: Mapping[int, TestMetrics]) -> None:
        """Store what the test data shows of each candidate."""
        rows = [{"key": id, "test_metrics": metrics} for id, metrics in by_id.items()]
        self._connection.execute(_UPDATE_CANDIDATES, rows)

    def put_evaluation(self, id: int, evaluation: Evaluation) -> None:
        """Replace a stored candidate's evaluation by a fresh one."""
        row = {name: getattr(evaluation, name) for name in _field_names(Evaluation)}
        self._connection.execute(_UPDATE_CANDIDATES, row | {"key": id})

    def comparison(self) -> Comparison | None:
        """Return the latest comparison of a best with the start, if there has been one."""
        comparison: Comparison | None = self.get("comparison", cast(Any, Comparison | None))
        return comparison

    def mark_all_outdated(self) -> None:
        """Note on every candidate so far that the problem has changed since its evaluation."""
        self._connection.execute(candidates.update().values(outdated=True))

    def add_exchange(self, exchange: Exchange) -> int:
        """Store an answered call, and return its id. Any but a verdict is yet to be judged."""
        row = {**vars(exchange), "judged": exchange.task == VERDICT_TASK}
        result = self._connection.execute(_ADD_CALL, row)
        return int(result.lastrowid)

    def mark_judged(self, call_id: int) -> None:
        """Note that the candidates in a call's reply have been evaluated and stored."""
        self._connection.execute(_UPDATE_CALL, {"key": call_id, "judged": True})

    def exchange(self, call_id: int) -> Exchange:
        """Return the prompt and the reply of a stored call."""
        return self._exchanges(calls.c.id == call_id)[call_id]

    def unjudged_exchanges(self) -> dict[int, Exchange]:
        """Return the calls whose replies are still to be judged, by id and oldest first."""
        return self._exchanges(~calls.c.judged)

    def verdict_exchanges(self, call_id: int) -> list[Exchange]:
        """Return the calls that asked for a verdict on the candidate of a call, oldest first."""
        about = (calls.c.task == VERDICT_TASK) & (calls.c.parents == [call_id])
        return list(self._exchanges(about).values())

    def count_verdict_calls(self) -> int:
        """Return how many of the answered calls asked for a verdict."""
        return (
            self._connection.scalar(select(func.count()).where(calls.c.task == VERDICT_TASK)) or 0
        )

    def call_extremes(self) -> dict[str, CallExtremes]:
        """Return the most tokens, cost and seconds that a call has taken, by the model's name."""
        highest = map(func.max, (calls.c.output_tokens, calls.c.cost, calls.c.seconds))
        rows = self._connection.execute(select(calls.c.model, *highest).group_by(calls.c.model))
        return {model: CallExtremes(*figures) for model, *figures in rows}

    def _exchanges(self, condition: ColumnElement[bool]) -> dict[int, Exchange]:
        rows = self._connection.execute(select(calls).where(condition).order_by(calls.c.id))
        return {row["id"]: Exchange(**_fields(Exchange, row)) for row in rows.mappings()}

    def _select(self, *conditions: ColumnElement[bool]) -> Iterator[StoredCandidate]:
        query = select(candidates).where(*conditions).order_by(candidates.c.id)
        return map(_stored, self._connection.execute(query).mappings())

    def _latest(self, query: Select[Any], count: int) -> list[Row[Any]]:
        """Run `query` on the last `count` candidates that models wrote, oldest first.

        Candidates that were scored before the problem changed are left out.
        """
        proposals = query.where(candidates.c.call_id.is_not(None), ~candidates.c.outdated)
        newest = self._connection.execute(proposals.order_by(candidates.c.id.desc()).limit(count))
        return list(reversed(newest.all()))

    def _rows(self, ids: Collection[int]) -> list[RowMapping]:
        wanted = sorted(set(ids))
        rows: list[RowMapping] = []
        for start in range(0, len(wanted), _IDS_PER_QUERY):
            some = wanted[start : start + _IDS_PER_QUERY]
            query = select(candidates).where(candidates.c.id.in_(some))
            rows += self._connection.execute(query).mappings()
        if len(rows) < len(wanted):
            raise damaged_error(self._path, "candidates are missing")
        return rows


def _ids(group: Iterable[Candidate]) -> list[int]:
    return [candidate.id for candidate in group]


@cache
def _field_names(record: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(record)]


def _fields(record: Any, row: Mapping[Any, Any]) -> dict[str, Any]:
    """Return those of a row's values that are fields of the given dataclass."""
    return {name: row[name] for name in _field_names(record) if name in row}


def _row(candidate: Candidate, seconds: float) -> dict[str, Any]:
    row = {
        name: getattr(candidate, name) for name in _field_names(Candidate) if name in candidates.c
    }
    row |= {name: getattr(candidate.evaluation, name) for name in _field_names(Evaluation)}
    return row | {"seconds": seconds, "outdated": False}


def _candidate(row: RowMapping) -> Candidate:
    fields = _fields(Candidate, row)
    fields["parents"] = tuple(row["parents"])
    return Candidate(**fields, evaluation=Evaluation(**_fields(Evaluation, row)))


def _stored(row: RowMapping) -> StoredCandidate:
    return StoredCandidate(_candidate(row), row["test_metrics"], row["seconds"], row["outdated"])
