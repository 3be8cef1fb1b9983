"""What a disk or an object store means by its errors, and which of them pass."""

import errno
import random
import time
from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")
_WAITS = (1.0, 2.0, 4.0, 8.0, 16.0)
"""Seconds before each further try, on top of the quick ones that the store's own library makes."""

_BUSY = {"SlowDown", "ServiceUnavailable", "Throttling", "ThrottlingException", "TooManyRequests", "429", "503"}
_FAILING = {"InternalError", "RequestTimeout", "500", "502", "504"}
_WRONG_CREDENTIALS = {"InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken"}
_NO_CREDENTIALS = {"NoCredentialsError", "PartialCredentialsError", "CredentialRetrievalError"}
_UNREACHABLE = {"EndpointConnectionError", "ConnectTimeoutError"}
_ALREADY_THERE = {"PreconditionFailed", "ConditionalRequestConflict", "412"}
_HOW_TO_GIVE_THEM = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or pass storage_options"


def _codes(error: BaseException | None) -> set[str]:
    """The store's own codes and the names of the exceptions, through all their causes."""
    found = set()
    while error is not None:
        found.add(type(error).__name__)
        if isinstance(response := getattr(error, "response", None), dict):
            found.add(str(response.get("Error", {}).get("Code")))
        error = error.__cause__
    return found


def has_no_bucket(error: BaseException) -> bool:
    return "NoSuchBucket" in _codes(error)


def is_already_there(error: BaseException) -> bool:
    """Of a write that must replace nothing. s3fs knows only Amazon's way of saying so, and not MinIO's."""
    return isinstance(error, FileExistsError) or bool(_codes(error) & _ALREADY_THERE)


def is_not_implemented(error: BaseException) -> bool:
    return bool(_codes(error) & {"NotImplemented", "NotImplementedError", "501"})


def _is_busy(error: BaseException) -> bool:
    return bool(_codes(error) & _BUSY) or getattr(error, "errno", None) == errno.EBUSY


def patiently(request: Callable[[], _Result]) -> _Result:
    """Try again while the store is busy or failing. The waits vary, so that workers do not all return at once."""
    for wait in _WAITS:
        try:
            return request()
        except Exception as error:
            if not (_is_busy(error) or _codes(error) & _FAILING):
                raise
        time.sleep(wait * random.uniform(0.5, 1.5))
    return request()


def of_an_object_store(error: BaseException) -> str | None:
    """The cause and its remedy, for the faults that have one."""
    codes = _codes(error)
    if codes & _NO_CREDENTIALS:
        return f"there are no credentials for the object store; {_HOW_TO_GIVE_THEM}"
    if codes & _WRONG_CREDENTIALS:
        return f"the object store does not accept the credentials ({error}); {_HOW_TO_GIVE_THEM}"
    if codes & {"AccessDenied", "403"}:
        return "the object store denies access; the credentials must allow reading, writing, listing and deleting there"
    if has_no_bucket(error):
        return "its bucket does not exist; make it first, or check its name"
    if codes & _UNREACHABLE:
        return f"the object store cannot be reached ({error}); check its address, as in FSSPEC_S3_ENDPOINT_URL"
    if codes & _BUSY:
        return "the object store keeps throttling requests; use fewer workers, and run the same study again to go on"
    if codes & _FAILING:
        return f"the object store keeps failing ({error}); run the same study again to go on"
    return None


def in_words(error: Exception) -> str | None:
    """None if it is no fault of a disk or a service."""
    if isinstance(error, OSError) or type(error).__module__.startswith(("botocore", "aiobotocore", "aiohttp")):
        return of_an_object_store(error) or str(getattr(error, "strerror", None) or error)
    return None
