"""`rescaling.mark`, compiled."""

from spforth.kernels import rescaling
from spforth.kernels.compiled.jit import entry

mark = entry(rescaling.mark, "b1(intp[:, ::1], f8[::1], b1[::1], f8, b1[::1])", allocates=True)
