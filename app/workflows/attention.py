"""Unacknowledged endings of tests, however old; and detection of other programs' changes."""

from sqlalchemy import ColumnElement, func, select

from app.runner.tickets import EMERGENCY
from db import preferences
from db.schema import ACTIVE, Cell, Preference, QueuedTest, Run, RunnerState, Status, StoredModel
from db.store import Store

_BAD_ENDINGS = (Status.TRIPPED, Status.FAILED, Status.INTERRUPTED)
_KEY = "acknowledged."


def unacknowledged(store: Store) -> list[Run]:
    """This PC's tests that tripped, failed or were interrupted, until acknowledged."""
    return _unheard(store, Run.status.in_(_BAD_ENDINGS))


def emergency_stopped(store: Store) -> list[Run]:
    """This PC's tests that the emergency stop ended, until acknowledged or resumed."""
    return _unheard(store, (Run.status == Status.STOPPED) & (Run.outcome == EMERGENCY))


def _unheard(store: Store, which: ColumnElement[bool]) -> list[Run]:
    query = select(Run).join(RunnerState).where(which, ~Run.archived)
    with store.reading() as session:
        kept = session.scalars(select(Preference).where(Preference.key.startswith(_KEY)))
        seen = {preference.key: preference.value for preference in kept}
        ended = session.scalars(query.order_by(Run.created_at))
        return [run for run in ended if seen.get(_KEY + run.id) != ending_of(run)]


def acknowledge(store: Store, run: Run) -> None:
    """It covers this ending only: the run may be resumed, and end badly again."""
    preferences.remember(store, _KEY + run.id, ending_of(run))


def ending_of(run: Run) -> dict[str, str]:
    return {"status": run.status, "at": str(run.ended_at)}


def revision(store: Store) -> tuple[object, ...]:
    """Differs once any program has changed a cell, run, model or queue, but not for new samples."""
    going = Run.status.in_(ACTIVE)
    queries = (
        select(func.count(), func.max(Cell.updated_at)),
        select(func.count(), func.max(StoredModel.updated_at)),
        select(func.count(), func.max(Run.updated_at)).where(~going),
        select(func.count(), func.max(Run.created_at)).where(going),
        select(func.count(), func.max(QueuedTest.created_at)),
    )
    with store.reading() as session:
        return tuple(tuple(session.execute(query).one()) for query in queries)
