// The response of a whole Earth at one complex frequency and one degree, for many source depths.
// gpuinv/greens/sphere/equations.py gives the matrices, and response.py states the same steps in NumPy.
//
// The matrix of the whole Earth is symmetric, and shells share only their end nodes. So it is factored
// shell by shell from below, and the motion for unit forces at the surface is carried down again. No
// pivot is searched for: at a damped frequency none is nil.
//
// A Room is anything that can be indexed and added to as a pointer to Complex<V> can.
#pragma once
#include "complex.h"

constexpr int kNodes = 6;

// The first `count` degrees reach it. Its motion goes to `start` in the response, unless that is
// negative. One that `slips` is a fluid on a solid.
struct Shell { long long count, start, slips; };

// Tables are [frequency][real, imaginary][shell][entry][constant, slope]; the toroidal one has the
// `mantle`'s shells alone. Each shell's motion is [5][node][frequency][real, imaginary][degree].
struct Sphere {
    const double *spheroidal, *toroidal, *degrees;
    const Shell* shells;
    float* response;
    double radius;
    int frequencies, shell_count, mantle, deepest_kept, fields, unused;
};

// Where an entry of a lower triangle is kept.
KERNEL_FN constexpr int entry(int row, int column) { return row * (row + 1) / 2 + column; }
KERNEL_FN constexpr int entries(int fields) { return entry(fields * kNodes, 0); }
// Of a Room: the factors of each shell down to the deepest that is kept, and of one more.
KERNEL_FN constexpr int room_size(int fields, int deepest_kept) { return entries(fields) * (deepest_kept + 2); }

// x − ab, in the order that takes four fused steps.
COMPLEX less(Complex<V> x, Complex<V> a, Complex<V> b) {
    return {x.re - a.re * b.re + a.im * b.im, x.im - a.re * b.im - a.im * b.re};
}

template <int Fields, class V> struct Impedance {
    Complex<V> at[Fields][Fields];

    // Exchanges one field's force and motion. After all of them, it is minus its own inverse.
    KERNEL_FN void exchange(int field) {
        const Complex<V> pivot = inverse(at[field][field]);
        for (int i = 0; i < Fields; ++i) {
            if (i == field) continue;
            const Complex<V> share = at[i][field] * pivot;
            for (int j = 0; j < Fields; ++j)
                if (j != field) at[i][j] = less(at[i][j], share, at[field][j]);
            at[i][field] = share;
        }
        for (int j = 0; j < Fields; ++j) at[field][j] = at[j][field];
        at[field][field] = -pivot;
    }

    KERNEL_FN void set_free(int field) {
        exchange(field);
        for (int j = 0; j < Fields; ++j) at[field][j] = at[j][field] = zero<V>();
    }
};

// Takes the impedance from a shell's bottom to its top. It leaves L D below the diagonal of `a`,
// and 1/D on it.
template <int Fields, class V, class Room>
KERNEL_FN void eliminate(const double* re, const double* im, V k, Impedance<Fields, V>& impedance, Room a) {
    constexpr int kAll = Fields * kNodes, kInner = kAll - Fields;
    const V square = k * k;
    UNROLLED for (int j = 0; j < kAll; ++j) {
        const int done = j < kInner ? j : kInner;
        Complex<V> row[kInner];
        UNROLLED for (int m = 0; m < done; ++m) row[m] = a[entry(j, m)] * a[entry(m, m)];
        ROLLED for (int i = j, first = entry(j, 0); i < kAll; first += ++i) {
            const V power = (i % Fields == 1) != (j % Fields == 1) ? k : square;
            const int own = 2 * (first + j);
            Complex<V> x = {re[own] + re[own + 1] * power, im[own] + im[own + 1] * power};
            if (j < Fields && i < Fields) x = x + impedance.at[i][j % Fields];
            UNROLLED for (int m = 0; m < done; ++m) x = less(x, a[first + m], row[m]);
            a[first + j] = x;
        }
        if (j < kInner) a[entry(j, j)] = inverse(a[entry(j, j)]);
    }
    UNROLLED for (int i = 0; i < Fields; ++i)
        UNROLLED for (int j = 0; j <= i; ++j) impedance.at[i][j] = impedance.at[j][i] = a[entry(kInner + i, kInner + j)];
}

// Fills in a shell's `motion` from that at its top.
template <int Fields, class V, class Room> KERNEL_FN void carry_down(Room a, Complex<V>* motion) {
    constexpr int kAll = Fields * kNodes, kInner = kAll - Fields;
    for (int j = 0; j < kInner; ++j) motion[j] = zero<V>();
    ROLLED for (int i = kAll - 1; i >= 0; --i) {
        const int first = entry(i, 0);
        if (i < kInner) motion[i] = motion[i] * a[first + i];
        const Complex<V> known = motion[i];
        ROLLED for (int j = (i < kInner ? i : kInner) - 1; j >= 0; --j) motion[j] = less(motion[j], a[first + j], known);
    }
}

// One field is the toroidal W; two are U and V; the third is the potential. `index` is that of the
// first of the lanes' degrees.
template <int Fields, class V, class Room>
KERNEL_FN void respond(const Sphere& sphere, int frequency, long long index, V degree, Room room) {
    constexpr int kEntries = entries(Fields), kInner = Fields * (kNodes - 1), kForces = Fields == 1 ? 1 : 2;
    const int shell_count = Fields == 1 ? sphere.mantle : sphere.shell_count;
    const long long part = 2LL * kEntries * shell_count;
    const double* table = (Fields == 1 ? sphere.toroidal : sphere.spheroidal) + 2 * part * frequency;
    const V k = root(degree * (degree + 1.0));

    int reached = 1;
    while (reached < shell_count && index < sphere.shells[reached].count) ++reached;
    Impedance<Fields, V> impedance = {};
    if (reached < shell_count)
        for (int n = 0; n < Fields; ++n) impedance.at[n][n].re = spread<V>(1e30);
    for (int shell = reached - 1; shell >= 0; --shell) {
        if (Fields > 1 && sphere.shells[shell].slips) impedance.set_free(1 % Fields);
        const double* own = table + 2 * kEntries * shell;
        const int place = shell <= sphere.deepest_kept ? shell : sphere.deepest_kept + 1;
        eliminate(own, own + part, k, impedance, room + kEntries * place);
    }
    if (Fields == 3) impedance.at[Fields - 1][Fields - 1].re += (degree + 1.0) * sphere.radius;
    for (int n = 0; n < Fields; ++n) impedance.exchange(n);

    ROLLED for (int force = 0; force < kForces; ++force) {
        Complex<V> motion[Fields * kNodes];
        for (int n = 0; n < Fields; ++n) motion[n] = -impedance.at[n][force];
        for (int shell = 0; shell < reached && shell <= sphere.deepest_kept; ++shell) {
            for (int n = 0; n < Fields; ++n) motion[kInner + n] = motion[n];
            carry_down<Fields>(room + kEntries * shell, motion);
            const Shell& own = sphere.shells[shell];
            if (own.start < 0) continue;
            for (int n = 0; n < kForces; ++n) {
                for (int node = 0; node < kNodes; ++node) {
                    const long long row = (Fields == 1 ? 4 : 2 * force + n) * kNodes + node;
                    float* to = sphere.response + own.start + 2 * (row * sphere.frequencies + frequency) * own.count + index;
                    store(to, motion[Fields * node + n].re), store(to + own.count, motion[Fields * node + n].im);
                }
            }
        }
    }
}

template <class V, class Room>
KERNEL_FN void respond_to_all(const Sphere& sphere, int frequency, long long index, V degree, Room room) {
    if (sphere.fields == 3) respond<3>(sphere, frequency, index, degree, room);
    else respond<2>(sphere, frequency, index, degree, room);
    respond<1>(sphere, frequency, index, degree, room);
}
