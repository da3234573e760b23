"""Reading and writing a run's records. The caller decides where a transaction ends."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, RowMapping, bindparam, func, select
from sqlalchemy.dialects.sqlite import insert

from evolve.population.candidate import Candidate, Niche
from evolve.population.islands import Island, Population
from evolve.store.engine import damaged
from evolve.store.records import Exchange, ProblemSummary, Record, TestResult
from evolve.store.schema import calls, facts, formulas
from evolve_evaluator.cascade import Verdict, fitness_of

_Fact = TypeVar("_Fact")
_SUMMARY = "brief"
_IDS_PER_QUERY = 900

_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)

_PUT_FACT = insert(facts).prefix_with("OR REPLACE")
_ADD_CALL, _ADD_FORMULAS = calls.insert(), formulas.insert()
_UPDATE_CALL = calls.update().where(calls.c.id == bindparam("key"))
_UPDATE_FORMULAS = formulas.update().where(formulas.c.id == bindparam("key"))


@dataclasses.dataclass
class _IslandIds:
    members: list[int]
    stalled: int
    record: float | None


@dataclasses.dataclass
class _PopulationIds:
    seeds: list[int]
    islands: list[_IslandIds]
    front: list[int]


class Store:
    def __init__(self, connection: Connection, path: Path) -> None:
        self._connection, self._path = connection, path
        self._last_id: int | None = None

    def commit(self) -> None:
        self._connection.commit()

    def rollback(self) -> None:
        self._connection.rollback()
        self._last_id = None

    def get(self, name: str, kind: type[_Fact]) -> _Fact:
        try:
            value = self._connection.scalar(select(facts.c.value).where(facts.c.name == name))
            fact: _Fact = _adapter(kind).validate_python(value)
        except ValueError:
            raise damaged(self._path, f"its {name} cannot be read") from None
        return fact

    def put(self, name: str, value: object) -> None:
        plain = _adapter(type(value)).dump_python(value, mode="json")
        self._connection.execute(_PUT_FACT, {"name": name, "value": plain})

    def summary(self) -> ProblemSummary:
        return self.get(_SUMMARY, ProblemSummary)

    def put_summary(self, summary: ProblemSummary) -> None:
        self.put(_SUMMARY, summary)

    def population(self, niche: Callable[[str], Niche]) -> Population:
        """A niche follows from a candidate's text, so it is not stored."""
        ids = self.get("population", _PopulationIds)
        wanted = {*ids.seeds, *ids.front, *(id for each in ids.islands for id in each.members)}
        known = {
            id: dataclasses.replace(candidate, niche=niche(candidate.text))
            for id, candidate in self.candidates(wanted).items()
        }
        return Population(
            [known[id] for id in ids.seeds],
            [Island([known[id] for id in i.members], i.stalled, i.record) for i in ids.islands],
            [known[id] for id in ids.front],
            self.summary().rules.min_gain,
        )

    def front_ids(self) -> list[int]:
        return self.get("population", _PopulationIds).front

    def put_population(self, population: Population) -> None:
        islands = [_IslandIds(_ids(i.members), i.stalled, i.record) for i in population.islands]
        self.put(
            "population", _PopulationIds(_ids(population.seeds), islands, _ids(population.front))
        )

    def add_candidates(self, candidates: list[Candidate], seconds: float) -> list[Candidate]:
        """Store `candidates`, and give them back with their ids. The nth was known as -n."""
        if self._last_id is None:
            self._last_id = self._connection.scalar(select(func.max(formulas.c.id))) or 0
        last = self._last_id
        numbered = [
            dataclasses.replace(
                candidate,
                id=last + n,
                parents=tuple(id if id > 0 else last - id for id in candidate.parents),
            )
            for n, candidate in enumerate(candidates, 1)
        ]
        if numbered:
            self._connection.execute(_ADD_FORMULAS, [_row(each, seconds) for each in numbered])
        self._last_id = last + len(numbered)
        return numbered

    def candidates(self, ids: Collection[int]) -> dict[int, Candidate]:
        return {row["id"]: _candidate(row) for row in self._rows(ids)}

    def latest_proposals(self, count: int) -> list[Candidate]:
        """The last formulas that models proposed, oldest first."""
        query = select(formulas).where(formulas.c.call_id.is_not(None), ~formulas.c.outdated)
        rows = self._connection.execute(query.order_by(formulas.c.id.desc()).limit(count))
        return [_candidate(row) for row in rows.mappings()][::-1]

    def latest_fingerprints(self, count: int) -> list[str]:
        """Of the last proposals, oldest first."""
        query = select(formulas.c.fingerprint).where(
            formulas.c.call_id.is_not(None), ~formulas.c.outdated
        )
        return list(self._connection.scalars(query.order_by(formulas.c.id.desc()).limit(count)))[
            ::-1
        ]

    def records(self, ids: Collection[int]) -> dict[int, Record]:
        return {row["id"]: _record(row) for row in self._rows(ids)}

    def record(self, id: int) -> Record | None:
        return next(self._records(formulas.c.id == id), None) if 0 < id < 2**63 else None

    def all_records(self) -> Iterator[Record]:
        return self._records()

    def untested(self, ids: Collection[int]) -> set[int]:
        return {row["id"] for row in self._rows(ids) if not row["tested"]}

    def put_test_results(self, results: Mapping[int, TestResult]) -> None:
        rows = [{"key": id, "tested": True, **each._asdict()} for id, each in results.items()]
        self._connection.execute(_UPDATE_FORMULAS, rows)

    def mark_all_outdated(self) -> None:
        self._connection.execute(formulas.update().values(outdated=True))

    def add_exchange(self, exchange: Exchange) -> int:
        result = self._connection.execute(_ADD_CALL, {**vars(exchange), "judged": False})
        return int(result.lastrowid)

    def mark_judged(self, call_id: int) -> None:
        self._connection.execute(_UPDATE_CALL, {"key": call_id, "judged": True})

    def exchange(self, call_id: int) -> Exchange:
        return self._exchanges(calls.c.id == call_id)[call_id]

    def unjudged_exchanges(self) -> dict[int, Exchange]:
        return self._exchanges(~calls.c.judged)

    def extreme_calls(self) -> dict[str, tuple[int, float | None, float]]:
        """For each model: the most tokens written, the highest cost and the most seconds."""
        highest = map(func.max, (calls.c.output_tokens, calls.c.cost, calls.c.seconds))
        rows = self._connection.execute(select(calls.c.model, *highest).group_by(calls.c.model))
        return {model: (tokens, cost, seconds) for model, tokens, cost, seconds in rows}

    def _exchanges(self, condition: ColumnElement[bool]) -> dict[int, Exchange]:
        rows = self._connection.execute(select(calls).where(condition).order_by(calls.c.id))
        return {row["id"]: Exchange(**_fields(Exchange, row)) for row in rows.mappings()}

    def _records(self, *conditions: ColumnElement[bool]) -> Iterator[Record]:
        query = select(formulas).where(*conditions).order_by(formulas.c.id)
        return map(_record, self._connection.execute(query).mappings())

    def _rows(self, ids: Collection[int]) -> list[RowMapping]:
        wanted = sorted(set(ids))
        rows: list[RowMapping] = []
        for start in range(0, len(wanted), _IDS_PER_QUERY):
            query = select(formulas).where(
                formulas.c.id.in_(wanted[start : start + _IDS_PER_QUERY])
            )
            rows += self._connection.execute(query).mappings()
        if len(rows) < len(wanted):
            raise damaged(self._path, "formulas are missing")
        return rows


def _ids(candidates: Iterable[Candidate]) -> list[int]:
    return [candidate.id for candidate in candidates]


@cache
def _names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def _fields(kind: Any, row: Mapping[Any, Any]) -> dict[str, Any]:
    return {name: row[name] for name in _names(kind) if name in row}


def _row(candidate: Candidate, seconds: float) -> dict[str, Any]:
    own = {name: getattr(candidate, name) for name in _names(Candidate) if name in formulas.c}
    verdict = {name: getattr(candidate.verdict, name) for name in _names(Verdict)}
    return {**own, **verdict, "seconds": seconds, "tested": False, "outdated": False}


def _candidate(row: RowMapping) -> Candidate:
    fields: dict[str, Any] = {**_fields(Candidate, row), "parents": tuple(row["parents"])}
    return Candidate(**fields, verdict=Verdict(**_fields(Verdict, row)))


def record_of(candidate: Candidate) -> Record:
    """As it would be stored."""
    return _record(_row(candidate, 0.0) | TestResult(None, None, {})._asdict())


def _record(row: Mapping[Any, Any]) -> Record:
    fields = _fields(Record, row)
    if row["metrics"] is None:
        return Record(**fields, fitness=fitness_of(row["loss"]))
    score, test = (None if row[key] is None else 0.0 - row[key] for key in ("loss", "test_loss"))
    own = {"formula": None, "program": row["formula"], "score": score, "test_score": test}
    return Record(**(fields | own), fitness=None)
