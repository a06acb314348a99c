"""Use the workers of a Dask scheduler that someone else started."""

import logging
import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from distributed import Client

from bagsim.cluster import REMINDER_SECONDS, Workers, quiet_dask
from bagsim.errors import InputError
from bagsim.retry import Throttle
from bagsim.version import __version__

log = logging.getLogger("bagsim")

CONNECT_SECONDS = 5


@contextmanager
def scheduler_workers(address: str) -> Iterator[Workers]:
    """Connect to a scheduler, and leave it running afterwards. Dask's config names any TLS keys."""
    with quiet_dask(), _connect(address) as client:
        _check_versions(client)
        reminders = Throttle(REMINDER_SECONDS)

        def maintain(remaining: int) -> None:
            with suppress(OSError):  # the scheduler has gone, which the driver reports
                if client.status == "running" and not client.nthreads() and reminders.ready():
                    log.warning("The scheduler at %s has no workers. Waiting for one.", address)

        yield Workers(client, maintain)


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({str(error).rstrip('.')}). Check the "
            "address, and for tls:// the keys in Dask's configuration."
        ) from None


def _check_versions(client: Client) -> None:
    """Raise an InputError unless the scheduler and every worker have this version of bagsim."""
    # A function of the standard library asks, since one of ours would crash a worker without it.
    question = pkgutil.resolve_name, "bagsim:__version__"
    try:
        answers = {"The scheduler": client.run_on_scheduler(*question)}
    except (ImportError, AttributeError) as error:
        answers = {"The scheduler": error}
    for worker, answer in client.run(*question, on_error="return").items():
        answers[f"The worker at {worker}"] = answer
    for who, answer in answers.items():
        if answer != __version__ and not isinstance(answer, OSError):  # OSError: it has just left
            has = f"bagsim {answer}" if isinstance(answer, str) else "no bagsim"
            raise InputError(
                f"{who} has {has}, and the driver has {__version__}. "
                "Install the same version for both."
            )
