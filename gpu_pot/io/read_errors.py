"""Makes an error in reading a file name that file."""

import contextlib
import errno
import lzma
import zipfile
import zlib
from collections.abc import Iterator

from ..hints import FilePath
from .choices import NothingToReadError


class NoSitesError(ValueError):
    """The values were understood, but their `count` sites have no known places."""

    def __init__(self, message: str, count: int) -> None:
        super().__init__(message)
        self.count = count


@contextlib.contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Puts the file's name in front of whatever goes wrong in reading it."""
    try:
        yield
    except (FileNotFoundError, PermissionError) as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
        # A store that runs out of temporary space says so itself, and the file is not at fault.
        if "TMPDIR" in str(error):
            raise
        if getattr(error, "errno", None) == errno.ENOSPC:
            raise ValueError(f"{path}: there is no room to decompress it: set TMPDIR") from None
        raise ValueError(f"{path}: the file is damaged or cut short ({error})") from None
    except (NothingToReadError, NoSitesError) as error:
        # These keep their kind, since a caller may carry on without the file or the sites.
        error.args = (f"{path}: {error}",)
        raise
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
