"""Sums over frames for a force and a position, and for all pairs of such series."""

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import Floats, inlined, lean_kernel

# The columns of `add_deviations`, after the 36 products of the deviations of (F, R).
LENGTHS, PROJECTION, ANGLES, WIDTH = 36, 42, 44, 53


@inlined
def _length(v: Floats, k: int) -> float:
    return np.sqrt(v[k] * v[k] + v[k + 1] * v[k + 1] + v[k + 2] * v[k + 2])


@inlined
def _dot(a: Floats, b: Floats) -> float:
    """Of the force in `a` and the position in `b`."""
    return a[0] * b[3] + a[1] * b[4] + a[2] * b[5]


@lean_kernel
def add_values(data: Floats, sums: Floats) -> None:
    """From (frames, series, 6), add F, R, |F|, |R| and the projection of F onto R."""
    for frame in data:
        for p in range(len(frame)):
            v, out = frame[p], sums[p]
            for k in range(6):
                out[k] += v[k]
            r = _length(v, 3)
            out[6] += _length(v, 0)
            out[7] += r
            out[8] += _dot(v, v) / r if r > 0 else 0.0


@inlined
def _add_angle(out: Floats, k: int, dot: float, lengths: float) -> None:
    if lengths > 0:
        cosine = min(max(dot / lengths, -1.0), 1.0)
        out[k] += cosine
        out[k + 1] += np.arccos(cosine)
        out[k + 2] += 1


@lean_kernel
def add_deviations(data: Floats, means: Floats, sums: Floats, d: Floats) -> None:
    """With D for the deviation from the means of `add_values`, add:

    at LENGTHS: (D|F|)², |DF|, |DF|², and the same of R;
    at PROJECTION: its squared deviation, and its deviation times D|R|;
    at ANGLES: the cosine, the angle and a count, for (F, R), (F, DR) and (DF, DR).
    """
    for p in range(data.shape[1]):
        mean, out = means[p], sums[p]
        for t in range(len(data)):
            v = data[t, p]
            for k in range(6):
                d[k] = v[k] - mean[k]
            for a in range(6):
                for b in range(6):
                    out[6 * a + b] += d[a] * d[b]
            f, r, df, dr = _length(v, 0), _length(v, 3), _length(d, 0), _length(d, 3)
            for k, value in enumerate(
                ((f - mean[6]) ** 2, df, df * df, (r - mean[7]) ** 2, dr, dr * dr)
            ):
                out[LENGTHS + k] += value
            projection = (_dot(v, v) / r if r > 0 else 0.0) - mean[8]
            out[PROJECTION] += projection * projection
            out[PROJECTION + 1] += projection * (r - mean[7])
            _add_angle(out, ANGLES, _dot(v, v), f * r)
            _add_angle(out, ANGLES + 3, _dot(v, d), f * dr)
            _add_angle(out, ANGLES + 6, _dot(d, d), df * dr)


def _arccos_coefficients(degree: int) -> Floats:
    """Of arccos(c)/√(1 − c) on [0, 1], as a polynomial in 2c − 1. The highest power is first."""
    t = chebyshev.chebpts1(degree + 1)
    series = chebyshev.chebfit(t, np.arccos((t + 1) / 2) / np.sqrt((1 - t) / 2), degree)
    return np.array(chebyshev.cheb2poly(series)[::-1], np.float64)


_ARCCOS = _arccos_coefficients(15)


@inlined
def _arccos(cosine: float) -> float:
    """Good to 1e-13. Unlike the library's, it compiles to vector code on every processor."""
    size, polynomial = min(abs(cosine), 1.0), 0.0
    for k in range(len(_ARCCOS)):
        polynomial = polynomial * (2 * size - 1) + _ARCCOS[k]
    acute = np.sqrt(1 - size) * polynomial
    return np.pi - acute if cosine < 0 else acute


@lean_kernel
def _add_angles(first: Floats, second: Floats, sums: Floats) -> None:
    """Between unit vectors, with the shapes (frames, units, 3) and (frames, 3, units)."""
    for t in range(len(first)):
        x, y, z = second[t, 0], second[t, 1], second[t, 2]
        for i in range(first.shape[1]):
            a, b, c, out = first[t, i, 0], first[t, i, 1], first[t, i, 2], sums[i]
            for j in range(len(out)):
                out[j] += _arccos(a * x[j] + b * y[j] + c * z[j])


class CrossSums:
    """Sums for every unit of `first` with every unit of `second`."""

    PAIRINGS = (
        ("F", "F"),
        ("DF", "DF"),
        ("DR", "DR"),
        ("DR", "F"),
        ("DR", "DF"),
        ("F", "DR"),
        ("DF", "DR"),
    )

    def __init__(self, first: np.ndarray, second: np.ndarray) -> None:
        self.first, self.second = first, second
        self._same = np.array_equal(first, second)
        shape = len(first), len(second)
        self.products, self.distance = np.zeros((6 * shape[0], 6 * shape[1])), np.zeros(shape)
        # Between a set and itself, the last two are the transposes of the two before.
        self._angles = {
            key: np.zeros((3, *shape)) for key in self.PAIRINGS[: 5 if self._same else 7]
        }

    def add(self, data: Floats, means: Floats) -> None:
        deviations, n = data - means[:, :6], len(data)
        self.products += deviations[:, self.first].reshape(n, -1).T @ deviations[
            :, self.second
        ].reshape(n, -1)
        _add_distances(
            data[:, self.first, 3:],
            np.ascontiguousarray(data[:, self.second, 3:].transpose(0, 2, 1)),
            self.distance,
        )
        directions, defined = {}, {}
        for name, v in (
            ("F", data[..., :3]),
            ("DF", deviations[..., :3]),
            ("DR", deviations[..., 3:]),
        ):
            length = np.linalg.norm(v, axis=2, keepdims=True)
            directions[name], defined[name] = (
                v / np.where(length > 0, length, 1),
                1.0 * (length[..., 0] > 0),
            )
        for (a, b), (cosines, angles, counts) in self._angles.items():
            u, v = directions[a][:, self.first], directions[b][:, self.second].transpose(0, 2, 1)
            count = defined[a][:, self.first].T @ defined[b][:, self.second]
            cosines += np.tensordot(u, v, ([0, 2], [0, 1]))
            counts += count
            _add_angles(np.ascontiguousarray(u), np.ascontiguousarray(v), angles)
            # An undefined angle has come out as a right one.
            angles -= (n - count) * (np.pi / 2)

    def angle_sums(self, a: str, b: str) -> Floats:
        """The cosines, angles and counts, with shape (pairs, 3)."""
        sums = (
            self._angles[a, b] if (a, b) in self._angles else self._angles[b, a].transpose(0, 2, 1)
        )
        return sums.reshape(3, -1).T


@lean_kernel
def _add_distances(first: Floats, second: Floats, out: Floats) -> None:
    for t in range(len(first)):
        xs, ys, zs = second[t, 0], second[t, 1], second[t, 2]
        for a in range(first.shape[1]):
            x, y, z, row = first[t, a, 0], first[t, a, 1], first[t, a, 2], out[a]
            for b in range(len(row)):
                row[b] += np.sqrt((xs[b] - x) ** 2 + (ys[b] - y) ** 2 + (zs[b] - z) ** 2)
