"""Call an outside monitor while a run on real instruments is ticking, so that it can notice a dead PC.

Like a notification's, the URL is a password: it comes from places that no recording stores, and is never shown.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from labstation.core.library import user_root
from labstation.runtime.notifications import urls_in

VARIABLE = "LABSTATION_HEARTBEAT"
EVERY_S = 60.0
_PATIENCE_S = 10.0


def urls_file() -> Path:
    return user_root() / "heartbeat.txt"


def call(url: str) -> bool:
    from urllib.request import urlopen

    try:
        if url.lower().startswith(("http://", "https://")):
            with urlopen(url, timeout=_PATIENCE_S):
                return True
    except Exception:
        pass  # Its text may quote the URL.
    return False


@contextmanager
def beating(polls: Callable[[], int], note: Callable[[str], None]) -> Iterator[None]:
    """`polls` grows for as long as the run is alive. Both are called from threads that nothing waits for."""
    ended = threading.Event()

    def beat(number: int, url: str) -> None:
        seen, was_heard = -1, True
        while not ended.is_set():
            if seen != (seen := polls()):
                if (is_heard := call(url)) != was_heard:
                    note(f"heartbeat monitor {number} {'answers again' if is_heard else 'cannot be reached'}")
                was_heard = is_heard
            ended.wait(EVERY_S)

    for number, url in enumerate(urls_in(VARIABLE, urls_file()), 1):
        threading.Thread(target=beat, args=(number, url), name="heartbeat", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
