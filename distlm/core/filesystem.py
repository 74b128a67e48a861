"""Local paths and fsspec URLs behind one interface, with their failures as clear messages."""

import errno
import os
import random
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeAlias
from urllib.parse import unquote

from distlm.core.errors import DistlmError, InputError

Path: TypeAlias = str | os.PathLike[str]
Storage: TypeAlias = Mapping[str, Any] | None
"""Options for fsspec."""

ATTEMPTS = 8
"""Tries for one request to an object store. The waits between them add up to seconds."""

_FIRST_WAIT = 0.05
_S3_SCHEMES = ("s3://", "s3a://")
_S3_OPTIONS = ("endpoint_url", "profile", "anon", "key", "secret")
# A secret key may hold a slash, but digits and then a slash are a port.
_PASSWORD = re.compile(r"(?<=://)([^/:@\s]*):(?!\d+/)([^@\s]*)@(?:[^/@\s]*@)*")
_TOKEN_OR_QUERY = re.compile(r"(?:(?<=http://)|(?<=https://))[^/@\s]*@|\?[^/\s=]*=[^\s'\"]*")
_SECRET_OPTION = re.compile(r"key|secret|token|passw|credential|auth", re.IGNORECASE)
_BAD_KEYS = ("InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidToken", "ExpiredToken")


def redact(text: str) -> str:
    """Remove passwords and signed queries from the URLs in a text."""
    return _TOKEN_OR_QUERY.sub("", _PASSWORD.sub("", text)) if "://" in text else text


@dataclass(frozen=True, repr=False)
class Location:
    """An absolute path or URL, with the options that open it. It can travel to a worker."""

    url: str
    options: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def of(
        cls, path: str | os.PathLike[str], options: Mapping[str, Any] | None = None
    ) -> "Location":
        text = os.fspath(path).removeprefix("file://")
        if "://" not in text:
            return cls(os.path.abspath(os.path.expanduser(text)))
        options = dict(options or {})
        if text.startswith(_S3_SCHEMES) and (login := _PASSWORD.search(text)):
            options |= {"key": unquote(login[1]), "secret": unquote(login[2])}
            text = text.replace(login[0], "", 1)
        return cls(text.rstrip("/") if text.partition("://")[2].strip("/") else text, options)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def is_web(self) -> bool:
        return self.url.startswith(("http://", "https://"))

    @property
    def fs(self) -> Any:
        """The fsspec file system, built in the process that asks for it."""
        import fsspec

        if self.is_local:
            return fsspec.filesystem("file", auto_mkdir=True)
        options = {"use_listings_cache": False, **self.options}
        if self.is_web:
            # One set of options serves every input and the output of a run.
            options = {name: value for name, value in options.items() if name not in _S3_OPTIONS}
        with self.explained():
            try:
                if self.url.startswith(_S3_SCHEMES):
                    return _open_s3(options)
                return fsspec.core.url_to_fs(self.url, **options)[0]
            except (ValueError, TypeError, ImportError) as error:
                cause = self._scrub(str(error))
                if cause.startswith("Protocol not known"):
                    cause = f"unknown protocol {self.url.partition('://')[0]!r}"
                raise InputError(f"{self}: cannot be opened: {cause}") from None

    @property
    def path(self) -> str:
        """The name that `fs` knows this location by."""
        if self.url.startswith(_S3_SCHEMES):
            return self.url.partition("://")[2]
        return self.url if self.is_local else str(self.fs._strip_protocol(self.url))

    def with_path(self, path: str) -> "Location":
        """Another place on the same file system, by the name that `fs` gave it."""
        return replace(self, url=self.url.removesuffix(self.path) + path)

    def __truediv__(self, name: str) -> "Location":
        return replace(self, url=f"{self.url}/{name}")

    def __str__(self) -> str:
        """The name to show and store. It never holds a credential."""
        return redact(self.url)

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn a storage failure inside the block into one message that names this location."""
        try:
            yield
        except Exception as error:
            library = type(error).__module__.partition(".")[0]
            if not isinstance(error, OSError) and library not in (
                "botocore",
                "aiobotocore",
                "aiohttp",
            ):
                raise
            kind, cause = self._diagnose(error)
            # A remote error can quote a key or a signed URL, so it stays out of tracebacks too.
            raise kind(f"{self}: {self._scrub(cause)}") from (error if self.is_local else None)

    def _diagnose(self, error: BaseException) -> tuple[type[DistlmError], str]:
        causes = list(_causes(error))
        names = {kind.__name__ for cause in causes for kind in type(cause).__mro__}
        codes = {_s3_error(cause)[0] for cause in causes}
        statuses = {getattr(cause, "status", None) for cause in causes}
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            return DistlmError, "no space left on the device. Free some, or write elsewhere"
        if names & {"NoCredentialsError", "PartialCredentialsError"}:
            return InputError, (
                "found no credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "
                "or use --profile, or --anonymous for a public bucket"
            )
        if "ProfileNotFound" in names:
            return InputError, str(error)
        if codes.intersection(_BAD_KEYS):
            return InputError, "the store rejected the credentials as wrong or expired"
        if names & {"EndpointConnectionError", "ConnectTimeoutError", "ClientConnectorError"}:
            endpoint = self.options.get("endpoint_url") or "the server"
            return DistlmError, f"cannot reach {endpoint}. Check the address and the network"
        if isinstance(error, PermissionError) or statuses & {401, 403}:
            advice = ". The credentials are wrong, or do not allow this"
            return InputError, "permission denied" + ("" if self.is_local else advice)
        if isinstance(error, FileNotFoundError):
            if "NoSuchBucket" in codes or self._lacks_bucket():
                return InputError, f"the bucket {self.path.partition('/')[0]!r} does not exist"
            return InputError, "no such file or folder"
        if isinstance(error, NotADirectoryError | IsADirectoryError):
            return InputError, os.strerror(error.errno or errno.ENOTDIR).lower()
        if "ParamValidationError" in names:
            return InputError, "is not a valid bucket and key"
        return DistlmError, getattr(error, "strerror", None) or str(error) or type(error).__name__

    def _lacks_bucket(self) -> bool:
        """A HEAD request gets the same bare 404 for a missing key and for a missing bucket."""
        if not self.url.startswith(_S3_SCHEMES):
            return False
        try:
            self.fs.call_s3("head_bucket", Bucket=self.path.partition("/")[0])
        except Exception as error:
            return isinstance(error, FileNotFoundError)
        return False

    def _scrub(self, text: str) -> str:
        for secret in _secrets(self.options):
            text = text.replace(secret, "***")
        return " ".join(redact(text).split())


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and len(value) > 7 and _SECRET_OPTION.search(name):
            yield value


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _s3_error(error: BaseException | None) -> tuple[str, int]:
    """The code and HTTP status in a botocore error."""
    response = getattr(error, "response", None)
    if not isinstance(response, dict):
        return "", 0
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return response.get("Error", {}).get("Code", ""), status


def _open_s3(options: dict[str, Any]) -> Any:
    for flag in ("anon", "use_ssl", "requester_pays"):
        if isinstance(options.get(flag), str):
            options[flag] = options[flag].lower() in ("1", "true", "yes")
    if region := options.pop("region_name", None):
        options["client_kwargs"] = {"region_name": region, **options.get("client_kwargs", {})}
    # botocore's retries would multiply with those below, and stall a lost run for many minutes.
    once = {"retries": {"total_max_attempts": 1}}
    options["config_kwargs"] = once | options.get("config_kwargs", {})
    fs = _retrying_s3()(**options)
    if fs._s3 is None:
        # This makes no request to the store, and finds a bad option or profile at once.
        fs.connect()
    return fs


@cache
def _retrying_s3() -> Any:
    """The class is made on first use, because importing s3fs costs a local run half a second."""
    import asyncio

    import s3fs
    from botocore import exceptions
    from fsspec.asyn import sync_wrapper

    class RetryingS3FileSystem(s3fs.S3FileSystem):
        """s3fs retries cut connections and SlowDown. This adds the faults that it leaves out."""

        retries = ATTEMPTS

        async def _call_s3(self, method: str, *args: Any, **kwargs: Any) -> Any:
            for attempt in range(1, ATTEMPTS + 1):
                try:
                    return await super()._call_s3(method, *args, **kwargs)
                except s3fs.core.S3_RETRYABLE_ERRORS as error:
                    # As a plain OSError, it is not tried all over again by the read around it.
                    raise OSError(f"the connection failed {ATTEMPTS} times: {error}") from error
                except (OSError, exceptions.ConnectionError) as error:
                    code, status = _s3_error(error.__cause__)
                    is_passing = (
                        (status in (408, 429, 500, 502, 503, 504) and code != "SlowDown")
                        or code in ("RequestTimeout", "ConditionalRequestConflict")
                        or isinstance(error, exceptions.ConnectionError)
                    )
                    if not is_passing or attempt == ATTEMPTS:
                        raise
                await asyncio.sleep(_FIRST_WAIT * 2**attempt * random.uniform(0.25, 0.75))

        call_s3 = sync_wrapper(_call_s3)

        async def _cat_file(self, *args: Any, **kwargs: Any) -> bytes:
            # s3fs's concurrent download gives up when one body is cut short.
            return bytes(await super()._cat_file(*args, **kwargs | {"max_concurrency": 1}))

        async def _pipe_file(self, path: str, data: bytes, *args: Any, **kwargs: Any) -> Any:
            if kwargs.get("mode") != "create":
                return await super()._pipe_file(path, data, *args, **kwargs)
            # If the reply to a write is lost, the retry collides with the object that it made.
            mark = uuid.uuid4().hex
            kwargs["Metadata"] = {**kwargs.get("Metadata", {}), "writer": mark}
            try:
                return await super()._pipe_file(path, data, *args, **kwargs)
            except FileExistsError:
                if (await self._metadata(path, refresh=True)).get("writer") != mark:
                    raise

    return RetryingS3FileSystem
