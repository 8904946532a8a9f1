// Complex numbers and 2 × 2 matrices of them, over a real type V: a number for one GPU thread, a SIMD
// vector on a CPU. The entry file first defines KERNEL_FN, UNROLLED and, for its V: kIsSingle<V>,
// spread<V>(x), root(x), and two_to(n), for a whole number n that has kRounds<V> added to it.
#pragma once

// 1.5 × 2²³ or 2⁵²: adding it rounds to a whole number.
template <class V> constexpr double kRounds = kIsSingle<V> ? 12582912.0 : 6755399441055744.0;

template <class V> struct Complex { V re, im; };
#define COMPLEX template <class V> KERNEL_FN Complex<V>

COMPLEX zero() { return {V{}, V{}}; }
COMPLEX operator+(Complex<V> a, Complex<V> b) { return {a.re + b.re, a.im + b.im}; }
COMPLEX operator-(Complex<V> a, Complex<V> b) { return {a.re - b.re, a.im - b.im}; }
COMPLEX operator-(Complex<V> a) { return {-a.re, -a.im}; }
COMPLEX operator*(Complex<V> a, Complex<V> b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
template <class V, class Real> KERNEL_FN Complex<V> operator*(Complex<V> a, Real x) {
    return {a.re * spread<V>(x), a.im * spread<V>(x)};
}
template <class V, class Real> KERNEL_FN Complex<V> operator+(Complex<V> a, Real x) { return {a.re + spread<V>(x), a.im}; }
template <class V> KERNEL_FN V squared_size(Complex<V> a) { return a.re * a.re + a.im * a.im; }

COMPLEX inverse(Complex<V> a) {
    const V scale = 1.0 / squared_size(a);
    return {a.re * scale, -a.im * scale};
}

// The root with a positive real part, of a number in the upper half plane.
COMPLEX root(Complex<V> a) {
    const V larger = root(0.5 * (root(squared_size(a)) + (a.re < 0.0 ? -a.re : a.re)));
    const V smaller = 0.5 * a.im / larger;
    return {a.re < 0.0 ? smaller : larger, a.re < 0.0 ? larger : smaller};
}

// exp(a) for a real part that is not positive: a power of two, times the fourth power of a series.
COMPLEX decay(Complex<V> a) {
    const V least = spread<V>(kIsSingle<V> ? -20.0 : -150.0);  // products of smaller ones would underflow
    const V x = a.re < least ? least : a.re, rounds = spread<V>(kRounds<V>);
    const V doublings = x * spread<V>(1.4426950408889634) + rounds;
    const V rest = x - (doublings - rounds) * spread<V>(0.6931471805599453);
    const V turns = a.im * spread<V>(0.15915494309189535);
    const V angle = (turns - ((turns + rounds) - rounds)) * spread<V>(1.5707963267948966);
    const V square = angle * angle;
    constexpr double kSeries[] = {1.0, 1.0, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040, 1.0 / 40320,
                                 1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800,
                                 1.0 / 87178291200, 1.0 / 1307674368000};
    constexpr int kOfSize = kIsSingle<V> ? 7 : 11, kOfCos = kIsSingle<V> ? 8 : 14;  // the last powers
    V size = spread<V>(kSeries[kOfSize]), cos = spread<V>(kSeries[kOfCos]), sin = spread<V>(kSeries[kOfCos + 1]);
    UNROLLED for (int n = kOfSize - 1; n >= 0; --n) size = size * rest + spread<V>(kSeries[n]);
    UNROLLED for (int n = kOfCos - 2; n >= 0; n -= 2) {
        cos = spread<V>(kSeries[n]) - cos * square;
        sin = spread<V>(kSeries[n + 1]) - sin * square;
    }
    Complex<V> phase = {cos, sin * angle};
    phase = phase * phase;
    return phase * phase * (size * two_to(doublings));
}

// Rows and columns are the horizontal motion v and the downward motion u.
template <class V> struct Pair { Complex<V> v, u; };
template <class V> struct Matrix { Complex<V> vv, vu, uv, uu; };
template <class V> struct Symmetric { Complex<V> vv, vu, uu; };

template <class V> KERNEL_FN Symmetric<V> operator+(const Symmetric<V>& a, const Symmetric<V>& b) {
    return {a.vv + b.vv, a.vu + b.vu, a.uu + b.uu};
}
template <class V> KERNEL_FN Symmetric<V> operator-(const Symmetric<V>& a, const Symmetric<V>& b) {
    return {a.vv - b.vv, a.vu - b.vu, a.uu - b.uu};
}
template <class V> KERNEL_FN Pair<V> operator*(const Symmetric<V>& a, const Pair<V>& x) {
    return {a.vv * x.v + a.vu * x.u, a.vu * x.v + a.uu * x.u};
}
template <class V> KERNEL_FN Pair<V> operator*(const Matrix<V>& a, const Pair<V>& x) {
    return {a.vv * x.v + a.vu * x.u, a.uv * x.v + a.uu * x.u};
}
template <class V> KERNEL_FN Matrix<V> transposed(const Matrix<V>& a) { return {a.vv, a.uv, a.vu, a.uu}; }

// As seen with the depth axis reversed.
template <class V> KERNEL_FN Symmetric<V> mirrored(const Symmetric<V>& a) { return {a.vv, -a.vu, a.uu}; }

template <class V> KERNEL_FN Symmetric<V> inverse(const Symmetric<V>& a) {
    const Complex<V> scale = inverse(a.vv * a.uu - a.vu * a.vu);
    return {a.uu * scale, -(a.vu * scale), a.vv * scale};
}

// e m eᵀ
template <class V> KERNEL_FN Symmetric<V> between(const Matrix<V>& e, const Symmetric<V>& m) {
    const Pair<V> first = m * Pair<V>{e.vv, e.vu}, second = m * Pair<V>{e.uv, e.uu};
    return {e.vv * first.v + e.vu * first.u, e.uv * first.v + e.uu * first.u, e.uv * second.v + e.uu * second.u};
}
