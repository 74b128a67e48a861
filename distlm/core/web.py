"""Files on a web server, read by range where it allows that, and else from a copy."""

import asyncio
import hashlib
import inspect
import os
import re
import tempfile
import weakref
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar
from urllib.parse import quote, urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp
from fsspec.implementations.http import HTTPFileSystem
from fsspec.spec import AbstractBufferedFile
from yarl import URL

from distlm.core.retries import ATTEMPTS, PASSING_STATUSES, wait_after

_Read = TypeVar("_Read")

_SILENT_SECONDS = 60
"""aiohttp's own limit is five minutes for a whole request, which a large download would pass."""
_LONGEST_RETRY_AFTER = 30
_CONTENT_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+)")
_NOT_IN_A_URL = re.compile(r"[^\w!$&'()*+,./:;=?@~%\[\]-]|%(?![0-9a-fA-F]{2})", re.ASCII)


def open_web(options: Mapping[str, Any]) -> "WebFileSystem":
    """One set of options serves all of a run's places, so only those for HTTP are taken."""
    session = _taken_by(options.get("client_kwargs", {}), aiohttp.ClientSession.__init__)
    session.setdefault("timeout", aiohttp.ClientTimeout(None, None, *[_SILENT_SECONDS] * 2))
    session = {"requote_redirect_url": False} | session
    session["middlewares"] = (_addressed, *session.get("middlewares", ()))
    own = _taken_by(options, HTTPFileSystem.__init__, aiohttp.ClientSession._request)
    return WebFileSystem(**own | {"client_kwargs": session})


def _taken_by(options: Mapping[str, Any], *functions: Callable[..., Any]) -> dict[str, Any]:
    names = {name for function in functions for name in inspect.signature(function).parameters}
    return {name: value for name, value in options.items() if name in names}


def _literal(url: str) -> URL:
    """Quote only what cannot be sent, since a server may have signed the URL as it is spelled."""
    parts = urlsplit(url)
    target = (parts.path or "/") + f"?{parts.query}" * bool(parts.query)
    target = _NOT_IN_A_URL.sub(lambda found: quote(found[0], errors="surrogateescape"), target)
    return URL(str(URL(f"{parts.scheme}://{parts.netloc}")).rstrip("/") + target, encoded=True)


async def _addressed(request: Any, send: Any) -> Any:
    """Set the URL and the proxy of each request, a redirected one too.

    aiohttp's own `trust_env` would also send the logins in ~/.netrc.
    """
    url = request.url = _literal(str(request.url))
    proxy = getproxies().get(url.scheme)
    if proxy and not (request.proxy or proxy_bypass(f"{url.host}:{url.port}")):
        request.update_proxy(URL(proxy if "://" in proxy else f"http://{proxy}"), None, None)
    return await send(request)


class _Copy:
    """A download in an unnamed file, which vanishes however the process ends."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        self.digest = hashlib.sha256()
        weakref.finalize(self, self.file.close)

    def read(self, start: int, end: int) -> bytes:
        return os.pread(self.file.fileno(), end - start, start)


class WebFileSystem(HTTPFileSystem):
    """fsspec's own tries once, calls every failure a missing file, and trusts Range to work."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._copies: dict[str, _Copy] = {}
        self._sizes: dict[str, int] = {}

    async def _info(self, url: str, versioned: bool = False, **_: Any) -> dict[str, Any]:
        """It asks for one byte, as a signed URL allows no HEAD and Accept-Ranges may be wrong.

        If `versioned`, the ETag in the result changes with the file, though the server has none.
        """

        async def read(reply: aiohttp.ClientResponse) -> dict[str, Any]:
            if reply.status == 416:
                size = 0
            elif found := _range_in(reply):
                size = found[1]
            else:
                size = (await self._download(url, reply)).file.tell()
            self._sizes[url] = size
            version = reply.headers.get("ETag")
            if versioned and size and not version:
                # A date counts whole seconds, so the hash of a copy at hand is the surer sign.
                version = None if url in self._copies else reply.headers.get("Last-Modified")
                if not version:
                    copy = self._copies.get(url) or await self._download(url, reply)
                    version = copy.digest.hexdigest()
            return {"name": url, "type": "file", "size": size, "ETag": version}

        # Each run starts by asking this, and must not get an earlier run's copy.
        self._copies.pop(url, None)
        return await self._get_retried(url, "0-0", read)

    async def _size_of(self, url: str) -> int:
        return self._sizes[url] if url in self._sizes else (await self._info(url))["size"]

    async def _cat_file(
        self, url: str, start: int | None = None, end: int | None = None, **_: Any
    ) -> bytes:
        size = await self._size_of(url)
        first, stop = slice(start, end).indices(size)[:2]

        async def read(reply: aiohttp.ClientResponse) -> bytes:
            if reply.status == 416:
                return b""
            if _range_in(reply) == (first, size):
                return await reply.read()
            if reply.status == 206:
                raise OSError("changed while it was being read")
            return (await self._download(url, reply)).read(first, stop)

        data = b""
        # A server may send less than was asked for.
        while first < stop:
            copy = self._copies.get(url)
            span = f"{first}-{stop - 1}"
            part = copy.read(first, stop) if copy else await self._get_retried(url, span, read)
            if not part:
                break
            data, first = data + part, first + len(part)
        return data

    def _open(self, path: str, mode: str = "rb", **options: Any) -> AbstractBufferedFile:
        size = self._sizes[path] if path in self._sizes else self.info(path)["size"]
        cache = options.get("cache_type", "readahead")
        return AbstractBufferedFile(self, path, mode, cache_type=cache, size=size)

    async def _download(self, url: str, reply: aiohttp.ClientResponse) -> _Copy:
        if reply.status == 206:
            # It serves ranges, but does not tell the size.
            return await self._get_retried(url, None, lambda whole: self._saved(url, whole))
        return await self._saved(url, reply)

    async def _saved(self, url: str, reply: aiohttp.ClientResponse) -> _Copy:
        copy = _Copy()
        async for chunk in reply.content.iter_any():
            copy.file.write(chunk)
            copy.digest.update(chunk)
        copy.file.flush()
        self._copies[url] = copy
        return copy

    async def _get_retried(
        self, url: str, span: str | None, read: Callable[[aiohttp.ClientResponse], Awaitable[_Read]]
    ) -> _Read:
        # Offsets count the stored bytes. What arrives compressed all the same is told by content.
        headers = {**self.kwargs.get("headers", {}), "Accept-Encoding": "identity"}
        headers |= {"Range": f"bytes={span}"} if span else {}
        options = self.kwargs | {"headers": headers, "auto_decompress": False}
        session, attempt = await self.set_session(), 0
        while True:
            attempt += 1
            seconds = wait_after(attempt)
            try:
                async with session.get(_literal(url), **options) as reply:
                    if reply.status not in PASSING_STATUSES or attempt == ATTEMPTS:
                        if reply.status != 416:
                            self._raise_not_found_for_status(reply, url)
                        return await read(reply)
                    if (asked := reply.headers.get("Retry-After", "")).isdecimal():
                        seconds = max(seconds, min(int(asked), _LONGEST_RETRY_AFTER))
            except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError) as error:
                if attempt == ATTEMPTS or isinstance(error, aiohttp.ClientSSLError):
                    raise
            await asyncio.sleep(seconds)


def _range_in(reply: aiohttp.ClientResponse) -> tuple[int, int] | None:
    """The offset of a partial reply, and the size of the whole file."""
    found = _CONTENT_RANGE.fullmatch(reply.headers.get("Content-Range", ""))
    return (int(found[1]), int(found[2])) if found and reply.status == 206 else None
