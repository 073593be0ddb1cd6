"""Tell people how a test ended, through apprise.

A service's URL is its password. It is read only in a process of its own, from places that no recording stores,
and a notifier that fails or hangs there touches nothing else.
"""

import json
import logging
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from labstation.core.library import user_root
from labstation.core.text_files import read_text
from labstation.runtime import processes

VARIABLE = "LABSTATION_NOTIFY"
_LINGER_S, _LIMIT_S = 10.0, 600.0
_RETRY_AFTER_S = (5.0, 30.0, 120.0)
_REPEAT_AFTER_S = (30.0, 60.0, 120.0, 240.0)
_TRIED = b"tried\n"


def services_file() -> Path:
    return user_root() / "notify.txt"


def service_urls() -> list[str]:
    return urls_in(VARIABLE, services_file())


def urls_in(variable: str, file: Path) -> list[str]:
    lines = read_text(file, 1).split("\n") if os.path.isfile(file) else []
    listed = [line.strip() for line in lines if line.strip() and not line.lstrip().startswith("#")]
    return list(dict.fromkeys([*os.environ.get(variable, "").split(), *listed]))


@contextmanager
def sending(title: str, body: str, is_good: bool, linger: bool = True) -> Iterator[None]:
    """Send a notice while the block runs, then wait briefly for the first try: a service may end its children."""
    process = None
    with suppress(OSError):
        if os.environ.get(VARIABLE) or os.path.isfile(services_file()):
            process = processes.spawn("runtime.notifications")
            assert process.stdin is not None
            process.stdin.write(json.dumps([title[:200], body[:1500], is_good]).encode() + b"\n")
            process.stdin.flush()
    deadline = time.monotonic() + _LINGER_S * linger
    try:
        yield
    finally:
        if process:
            waiter = threading.Thread(target=_await_first_try, args=(process,), daemon=True)
            waiter.start()
            waiter.join(max(deadline - time.monotonic(), 0.0))


def _await_first_try(process: subprocess.Popen[bytes]) -> None:
    assert process.stdout is not None
    process.stdout.readline()
    processes.let_go(process)


def send(title: str, body: str, is_good: bool, linger: bool = True) -> None:
    with sending(title, body, is_good, linger):
        pass


class Alarm:
    """A danger that lasts. It is announced at once, again soon, and then every four minutes."""

    def __init__(self, has_sounded: bool = False) -> None:
        self._times = int(has_sounded)
        self._last_s = time.monotonic()

    def sound(self, title: str, body: str) -> None:
        """Call it as often as the danger is seen. It never blocks."""
        wait_s = _REPEAT_AFTER_S[min(self._times, len(_REPEAT_AFTER_S)) - 1] if self._times else 0.0
        if time.monotonic() - self._last_s >= wait_s:
            self._times, self._last_s = self._times + 1, time.monotonic()
            with suppress(RuntimeError):  # No thread can start while memory is short.
                threading.Thread(target=send, args=(title, body, False, False), name="alarm", daemon=True).start()


def service_name(urls: list[str], url: str) -> str:
    """All of a URL that may be shown."""
    scheme = re.match(r"([a-z0-9]{2,16})://", url.lower())
    return f"service {urls.index(url) + 1} ({scheme[1] if scheme else 'not a URL'})"


def tell(url: str, title: str, body: str, is_good: bool) -> bool:
    # Libraries quote URLs in their logs and errors.
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        import apprise

        service = apprise.Apprise()
        kind = apprise.NotifyType.SUCCESS if is_good else apprise.NotifyType.FAILURE
        return bool(service.add(url) and service.notify(body, title, kind, body_format=apprise.NotifyFormat.TEXT))
    except Exception:
        return False
    finally:
        logging.disable(before)


def _main() -> None:
    title, body, is_good = json.loads(sys.stdin.buffer.readline())
    urls = service_urls()
    import apprise

    logging.disable(logging.CRITICAL)
    threading.excepthook = lambda _: None
    tried = threading.Semaphore(0)

    def keep_trying(url: str) -> None:
        for number, pause_s in enumerate((0.0, *_RETRY_AFTER_S) if apprise.Apprise().add(url) else (0.0,)):
            time.sleep(pause_s)
            if not (delivered := tell(url, title, body, is_good)):
                print(
                    f"{time.ctime()}: {service_name(urls, url)} could not be told: {title!a}",
                    file=sys.stderr,
                    flush=True,
                )
            if not number:
                tried.release()
            if delivered:
                break

    threads = [threading.Thread(target=keep_trying, args=(url,), daemon=True) for url in urls]
    deadline = time.monotonic() + _LIMIT_S
    for thread in threads:
        thread.start()
    for _ in threads:
        tried.acquire(timeout=_LINGER_S)
    with suppress(OSError):
        os.write(sys.stdout.fileno(), _TRIED)
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0.0))


if __name__ == "__main__":
    _main()
