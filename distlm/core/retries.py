"""When a request to a remote store is tried again, and after how long."""

import random

ATTEMPTS = 8
"""Tries for one request. The waits between them add up to seconds."""

PASSING_STATUSES = (408, 429, 500, 502, 503, 504)

_FIRST_WAIT = 0.05


def wait_after(attempt: int) -> float:
    """Seconds. They vary, so that shards which failed together do not come back together."""
    return float(_FIRST_WAIT * 2**attempt * random.uniform(0.25, 0.75))


def s3_error(error: BaseException | None) -> tuple[str, int]:
    """The code and HTTP status in a botocore error."""
    response = getattr(error, "response", None)
    if not isinstance(response, dict):
        return "", 0
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return response.get("Error", {}).get("Code", ""), status
