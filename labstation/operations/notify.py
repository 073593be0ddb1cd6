"""Try the notification services."""

from labstation.core.errors import InputError, LabstationError
from labstation.runtime import notifications


def notify(text: str = "This is a test of notifications.") -> None:
    """Send a message to every service that is set up. Raises if there is none, or if one fails."""
    if not (urls := notifications.service_urls()):
        remedy = f"Put one apprise URL a line in {notifications.services_file()}, or set {notifications.VARIABLE}."
        raise InputError("no notification service is set up", remedy)
    if failed := [
        notifications.service_name(urls, url) for url in urls if not notifications.tell(url, "labstation", text, True)
    ]:
        raise LabstationError(f"{' and '.join(failed)} could not be notified", "Check the URL and the network.")
