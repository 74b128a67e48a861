"""Local paths and fsspec URLs behind one interface, with their failures as clear messages."""

import errno
import inspect
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias
from urllib.parse import unquote

from distlm.core.errors import DistlmError, InputError
from distlm.core.retries import s3_error

Path: TypeAlias = str | os.PathLike[str]
Storage: TypeAlias = Mapping[str, Any] | None
"""Options for fsspec."""

_S3_SCHEMES = ("s3://", "s3a://")
_S3_OPTIONS = {
    *("endpoint_url", "profile", "anon", "key", "secret", "region_name", "use_ssl"),
    *("config_kwargs", "s3_additional_kwargs", "requester_pays", "fixed_upload_size"),
}
# A secret key may hold a slash, but digits and then a slash are a port.
_PASSWORD = re.compile(r"(?<=://)([^/:@\s]*):(?!\d+/)([^@\s]*)@(?:[^/@\s]*@)*")
_TOKEN_OR_QUERY = re.compile(r"(?:(?<=http://)|(?<=https://))[^/@\s]*@|\?[^/\s=]*=[^\s'\"]*")
_SECRET_OPTION = re.compile(r"key|secret|token|passw|credential|auth", re.IGNORECASE)
_WRONG_KEYS = "the store rejected the credentials as wrong or expired"
_EXPIRED = "the session token has expired. Get new credentials"
_S3_CAUSES = {
    **dict.fromkeys(("InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidToken"), _WRONG_KEYS),
    **dict.fromkeys(("ExpiredToken", "TokenRefreshRequired"), _EXPIRED),
    "InvalidObjectState": "is archived, as in Glacier. Restore it first",
    "RequestTimeTooSkewed": "this machine's clock is too far from the store's. Set it right",
}
_DENIALS = {"", "401", "403", "AccessDenied"}
"""Codes that say no more than that. The store has better words for any other refusal."""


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
        # A signature can end with a slash.
        is_whole = cls(text).is_web and "?" in text
        keeps_slash = is_whole or not text.partition("://")[2].strip("/")
        return cls(text if keeps_slash else text.rstrip("/"), options)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def is_s3(self) -> bool:
        return self.url.startswith(_S3_SCHEMES)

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
        with self.explained():
            try:
                if self.is_s3:
                    from distlm.core.s3 import open_s3

                    return open_s3(options)
                if self.is_web:
                    from distlm.core.web import open_web

                    return open_web(options)
                return _open_other(self.url, options)
            except (ValueError, TypeError, ImportError) as error:
                cause = self._scrub(str(error))
                if cause.startswith("Protocol not known"):
                    cause = f"unknown protocol {self.url.partition('://')[0]!r}"
                raise InputError(f"{self}: cannot be opened: {cause}") from None

    @property
    def path(self) -> str:
        """The name that `fs` knows this location by."""
        if self.is_s3:
            return self.url.partition("://")[2]
        return self.url if self.is_local else str(self.fs._strip_protocol(self.url))

    def with_path(self, path: str) -> "Location":
        """Another place on the same file system, by the name that `fs` gave it."""
        # The two names end alike, but need not begin so: abfs://box@account/a is known as box/a.
        url, own = self.url.rstrip("/"), self.path.rstrip("/")
        shared = len(os.path.commonprefix([url[::-1], own[::-1]]))  # noqa: RUF071
        return replace(self, url=url[: len(url) - shared] + path[len(own) - shared :])

    def __truediv__(self, name: str) -> "Location":
        return replace(self, url=f"{self.url}/{name}")

    def __str__(self) -> str:
        """The name to show and store. It never holds a credential."""
        return redact(self.url)

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    @contextmanager
    def explained(self, step: str = "") -> Iterator[None]:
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
            raise kind(f"{self}: {step}{self._scrub(cause)}") from (
                error if self.is_local else None
            )

    def _diagnose(self, error: BaseException) -> tuple[type[DistlmError], str]:
        causes = list(_causes(error))
        names = {kind.__name__ for cause in causes for kind in type(cause).__mro__}
        codes = {s3_error(cause)[0] for cause in causes}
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
        for code in codes & _S3_CAUSES.keys():
            return InputError, _S3_CAUSES[code]
        if names & {"ClientProxyConnectionError", "ProxyConnectionError"}:
            return DistlmError, "cannot reach the proxy. Check http_proxy, https_proxy and no_proxy"
        if names & {"EndpointConnectionError", "ConnectTimeoutError", "ClientConnectorError"}:
            endpoint = (self.is_s3 and self.options.get("endpoint_url")) or "the server"
            return DistlmError, f"cannot reach {endpoint}. Check the address and the network"
        if isinstance(error, PermissionError) and codes - _DENIALS:
            return InputError, f"the store refused with {min(codes - _DENIALS)}: {error}"
        if isinstance(error, PermissionError) or statuses & {401, 403}:
            advice = ". The credentials are wrong, or do not allow this"
            return InputError, "permission denied" + ("" if self.is_local else advice)
        if isinstance(error, FileNotFoundError):
            if "NoSuchBucket" in codes or self._lacks_bucket():
                return InputError, f"the bucket {self.path.partition('/')[0]!r} does not exist"
            return InputError, "no such file or folder"
        if isinstance(error, NotADirectoryError | IsADirectoryError):
            return InputError, os.strerror(error.errno or errno.ENOTDIR).lower()
        if "ClientResponseError" in names and (status := getattr(error, "status", None)):
            return DistlmError, f"the server answered {status} {getattr(error, 'message', '')}"
        if "ParamValidationError" in names:
            return InputError, "is not a valid bucket and key"
        return DistlmError, getattr(error, "strerror", None) or str(error) or type(error).__name__

    def _lacks_bucket(self) -> bool:
        """A HEAD request gets the same bare 404 for a missing key and for a missing bucket."""
        if not self.is_s3:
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


def _open_other(url: str, options: dict[str, Any]) -> Any:
    """One set of options serves all of a run's places, so those meant for S3 are left out."""
    import fsspec

    if "::" not in url:
        kind = fsspec.get_filesystem_class(url.partition("://")[0])
        foreign = _S3_OPTIONS - set(inspect.signature(kind.__init__).parameters)
        options = {name: value for name, value in options.items() if name not in foreign}
    return fsspec.core.url_to_fs(url, **options)[0]
