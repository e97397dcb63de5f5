"""User preferences that this PC remembers."""

from db.schema import Json, Preference
from db.store import Store


def recall(store: Store, key: str) -> Json | None:
    """The preference under this key, or None."""
    with store.reading() as session:
        found = session.get(Preference, key)
        return found.value if found else None


def remember(store: Store, key: str, value: Json) -> None:
    """Store a preference, in place of any under this key."""
    with store.writing() as session:
        session.merge(Preference(key=key, value=value))
