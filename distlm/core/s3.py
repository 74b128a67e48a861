"""S3 and the stores that imitate it. Importing s3fs costs half a second, so this loads late."""

import asyncio
import re
import uuid
from contextlib import suppress
from typing import Any

import s3fs
from botocore import exceptions
from fsspec.asyn import sync_wrapper

from distlm.core.retries import ATTEMPTS, PASSING_STATUSES, s3_error, wait_after

_THROTTLED = re.compile("SlowDown|reduce your request rate")
"""s3fs has tried again whatever error holds these words, such as MinIO's SlowDownRead."""


def open_s3(options: dict[str, Any]) -> Any:
    for flag in ("anon", "use_ssl", "requester_pays", "fixed_upload_size"):
        if isinstance(options.get(flag), str):
            options[flag] = options[flag].lower() in ("1", "true", "yes")
    if region := options.pop("region_name", None):
        options["client_kwargs"] = {"region_name": region, **options.get("client_kwargs", {})}
    # botocore's retries would multiply with those below, and stall a lost run for many minutes.
    once = {"retries": {"total_max_attempts": 1}}
    options["config_kwargs"] = once | options.get("config_kwargs", {})
    # R2 refuses an upload whose parts differ in size, and no store minds equal ones.
    fs = RetryingS3FileSystem(**{"fixed_upload_size": True} | options)
    if fs._s3 is None:
        # This makes no request to the store, and finds a bad option or profile at once.
        fs.connect()
    return fs


class RetryingS3FileSystem(s3fs.S3FileSystem):
    """s3fs retries cut connections and SlowDown. This adds the faults that it leaves out."""

    retries = ATTEMPTS

    async def _call_s3(self, method: str, *args: Any, **kwargs: Any) -> Any:
        try:
            return await self._retried(method, *args, **kwargs)
        except OSError as error:
            code, is_read = s3_error(error.__cause__)[0], method in ("get_object", "head_object")
            is_denied = code in ("403", "AccessDenied")
            if is_read and is_denied and await self._is_no_object(kwargs["Bucket"], kwargs["Key"]):
                raise FileNotFoundError(kwargs["Key"]) from None
            if method in ("head_object", "head_bucket") and code in ("400", "403"):
                await self._raise_reason(kwargs["Bucket"], kwargs.get("Key"))
            raise

    call_s3 = sync_wrapper(_call_s3)

    async def _retried(self, method: str, *args: Any, **kwargs: Any) -> Any:
        for attempt in range(1, ATTEMPTS + 1):
            try:
                return await super()._call_s3(method, *args, **kwargs)
            except s3fs.core.S3_RETRYABLE_ERRORS as error:
                # As a plain OSError, it is not tried all over again by the read around it.
                raise OSError(f"the connection failed {ATTEMPTS} times: {error}") from error
            except (OSError, exceptions.ConnectionError) as error:
                code, status = s3_error(error.__cause__)
                is_passing = (
                    (status in PASSING_STATUSES and not _THROTTLED.search(str(error.__cause__)))
                    or code in ("RequestTimeout", "ConditionalRequestConflict")
                    or isinstance(error, exceptions.ConnectionError)
                )
                if not is_passing or attempt == ATTEMPTS:
                    raise
            await asyncio.sleep(wait_after(attempt))

    async def _raise_reason(self, bucket: str, key: str | None) -> None:
        """The reply to a HEAD request has no body, so only a GET can learn why it was refused."""
        if key is None:
            await self._retried("list_objects_v2", Bucket=bucket, MaxKeys=1)
        else:
            reply = await self._retried("get_object", Bucket=bucket, Key=key, Range="bytes=0-0")
            reply["Body"].close()

    async def _is_no_object(self, bucket: str, key: str) -> bool:
        """A role that may list only under a prefix can get 403 for a missing key, and not 404."""

        async def first_key(prefix: str) -> str | None:
            found = await self._retried("list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=1)
            return next((item["Key"] for item in found.get("Contents", ())), None)

        with suppress(PermissionError):
            return await first_key(key) != key
        # The role's own folder can be listed only with its slash.
        with suppress(PermissionError):
            return await first_key(f"{key}/") is not None
        return False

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
        except OSError as error:
            # s3fs knows a lost write by a field in AWS's reply, which MinIO's lacks.
            if s3_error(error.__cause__)[1] != 412:
                raise
        with suppress(FileNotFoundError):
            if mark in (await self._metadata(path, refresh=True)).values():
                return None
        raise FileExistsError(path)
