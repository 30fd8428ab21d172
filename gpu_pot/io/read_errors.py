"""Makes an error in reading a file name that file."""

import contextlib
import lzma
import zipfile
import zlib
from collections.abc import Iterator

from ..hints import FilePath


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
        raise ValueError(f"{path}: the file is damaged or cut short ({error})") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
