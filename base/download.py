"""Fetching a pinned file into the cache."""

import hashlib
import time
from contextlib import suppress
from pathlib import Path

from .cache import cache_entry
from .errors import EpistrataError, notify
from .storage import digest_of, write_file

# In seconds.
_PAUSES, _LONGEST_PAUSE, _TIMEOUT, _SHORT_TIMEOUT = (0.5, 1.0, 2.0), 120, 30, 3
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


def download(address: str, name: str, sha256: str, remedy: str, *, patient: bool = True) -> Path:
    """The cache's file of this name, which is fetched unless it has this checksum.

    Unless `patient`, there is one short try.
    """

    def is_right(path: Path) -> bool:
        return digest_of(path) == sha256

    sha256 = sha256.removeprefix("sha256:")
    if not is_right(path := cache_entry("study", name, is_right)):
        content = _fetch(address, remedy, patient)
        if hashlib.sha256(content).hexdigest() != sha256:
            raise EpistrataError(
                f"{address} arrived whole, but without the expected SHA-256, and was discarded. "
                f"{remedy}"
            )
        write_file(path, content)
    return path


def _fetch(address: str, remedy: str, patient: bool) -> bytes:
    """urllib3's own retries would not cover a transfer that breaks off."""
    import requests
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    pauses, timeout = (list(_PAUSES), _TIMEOUT) if patient else ([], _SHORT_TIMEOUT)
    while True:
        asked, may_pass = 0.0, True
        try:
            response = requests.get(address, timeout=timeout)
        except requests.exceptions.ChunkedEncodingError:
            fault = "the network broke off the transfer"
        except requests.Timeout:
            fault = f"the network gave no answer for {timeout} seconds"
        except requests.exceptions.SSLError as error:
            fault, may_pass = f"the secure connection failed ({error})", False
        except requests.ConnectionError:
            fault = "the network gave no connection to that server"
        except (requests.RequestException, ValueError) as error:
            fault, may_pass = str(error), False
        else:
            if response.ok:
                return response.content
            fault = f"the server answered {response.status_code} ({response.reason})"
            may_pass = response.status_code in _PASSING_STATUSES
            with suppress(InvalidHeader, OverflowError, ValueError):
                asked = Retry().get_retry_after(response.raw) or 0
        if asked > _LONGEST_PAUSE:
            fault, may_pass = f"{fault}, and asks to be left for {asked / 60:.0f} minutes", False
        if not (may_pass and pauses):
            raise EpistrataError(f"Cannot download {address}: {fault}. {remedy}")
        if asked:
            notify(f"{address}: {fault}. Trying again in {asked:.0f} s.")
        time.sleep(max(pauses.pop(0), asked))
