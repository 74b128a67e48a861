"""Join the user's Ray, or start a private one that talks to nothing outside this machine."""

import logging
import os
import secrets
import site
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distlm.core import machine
from distlm.core.errors import DistlmError

_LONGEST_FOLDER = 24
"""Ray puts sockets deep inside its folder, and a socket's path holds 107 bytes at most."""


def address_in_force(address: str | None) -> str | None:
    """The cluster that the user named, or that this process is a job of."""
    in_job = "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ
    return address or os.environ.get("RAY_ADDRESS") or ("auto" if in_job else None)


@contextmanager
def connected(address: str | None) -> Iterator[dict[str, str | None]]:
    """Yield the environment that actors must restore. What was not started here is left running."""
    # Under `uv run`, Ray would upload the current folder and rebuild the environment in it.
    os.environ.setdefault("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "0")
    import ray

    address = address_in_force(address)
    if ray.is_initialized():
        yield {}
    elif address in (None, "local"):
        with _private_ray() as environment:
            yield environment
    else:
        try:
            ray.init(address, logging_level=logging.ERROR)
        except (ConnectionError, ValueError, ray.exceptions.AuthenticationError) as error:
            raise DistlmError(f"cannot join the Ray cluster at {address}: {error}") from None
        try:
            yield {}
        finally:
            ray.shutdown()


@contextmanager
def _private_ray() -> Iterator[dict[str, str | None]]:
    import ray
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    with ExitStack() as stack:
        short = None if len(tempfile.gettempdir()) <= _LONGEST_FOLDER else "/tmp"
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="ray", dir=short, ignore_cleanup_errors=True)
        )
        settings = {
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "PYTHONUSERBASE": site.getuserbase(),
        }
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        stack.callback(set_environment, set_environment(settings))
        AuthenticationTokenLoader.instance().reset_cache()
        # Ray read this from the environment when it was imported.
        stack.callback(
            setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER
        )
        ray_constants.ENABLE_RAY_CLUSTER = False

        # A head asks cloud metadata addresses where it runs unless its home holds this file. Ray's
        # processes get a home of their own, and actors take the user's back for its credentials.
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
        home = set_environment({"HOME": folder})
        stack.callback(ray.shutdown, wait_for_processes=True)
        try:
            ray.init(
                "local",
                num_cpus=machine.cpus(),
                num_gpus=0,
                resources={"TPU": 0},
                include_dashboard=False,
                logging_level=logging.ERROR,
                _temp_dir=folder,
            )
        finally:
            set_environment(home)
        yield home


def set_environment(values: Mapping[str, str | None]) -> dict[str, str | None]:
    """Set or, for None, remove these variables, and return what they were."""
    before = {name: os.environ.get(name) for name in values}
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    return before
