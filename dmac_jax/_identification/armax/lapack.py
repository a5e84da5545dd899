"""The routines of LAPACK that are called directly, since SciPy's checks take longer than these do."""

from typing import Any

from scipy.linalg import get_lapack_funcs

_found: Any = get_lapack_funcs(("geev", "geqrf", "orgqr", "potrf", "tbtrs", "trtri"))
dgeev, dgeqrf, dorgqr, dpotrf, dtbtrs, dtrtri = _found
