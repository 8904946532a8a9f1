// The two inner loops of the automatic passes and the ensemble. gpuinv/misfit/groups.py and
// least_squares.py state the same steps in NumPy. Coordinates are those of tensors.BASIS.
#include <algorithm>
#include <array>

#include "lanes.h"

namespace {

using Axis = std::array<double, 3>;
constexpr int kDeviatoric = 5;
using Coordinates = std::array<double, kDeviatoric>;

template <size_t n> double dot(const std::array<double, n>& a, const std::array<double, n>& b) {
    double sum = 0;
    for (size_t k = 0; k < n; ++k) sum += a[k] * b[k];
    return sum;
}

template <size_t n> std::array<double, n> plus(std::array<double, n> a, double x, const std::array<double, n>& b) {
    for (size_t k = 0; k < n; ++k) a[k] += x * b[k];
    return a;
}

Axis unit(const Axis& a) { return plus({}, 1 / sqrt(dot(a, a)), a); }
Axis cross(const Axis& a, const Axis& b) {
    return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

// The deviatoric part of (x yᵀ + y xᵀ)/2, times `scale`/√2.
Coordinates symmetric(const Axis& x, const Axis& y, double scale) {
    const Coordinates sums = {(2 * x[0] * y[0] - x[1] * y[1] - x[2] * y[2]) / sqrt(3.0), x[1] * y[1] - x[2] * y[2],
                              x[0] * y[1] + x[1] * y[0], x[0] * y[2] + x[2] * y[0], x[1] * y[2] + x[2] * y[1]};
    return plus({}, scale / 2, sums);
}

// A double couple, by its T and P axes.
struct Couple {
    Axis t, p;
    Coordinates coordinates() const { return plus(symmetric(t, t, 1), -1, symmetric(p, p, 1)); }
};

// The principal axes of a tensor, by Jacobi's rotations.
Couple nearest_couple(const double* m) {
    const double rr = m[0] / sqrt(3.0);
    Axis a[3] = {{2 * rr, m[2], m[3]}, {m[2], m[1] - rr, m[4]}, {m[3], m[4], -m[1] - rr}};
    Axis axes[3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};
    for (int turn = 0, idle = 0; idle < 3 && turn < 30; ++turn) {
        const int i = turn % 3, j = (turn + 1) % 3, k = (turn + 2) % 3;
        const double off = a[i][j], half = (a[j][j] - a[i][i]) / 2;
        idle = fabs(off) > 1e-12 * fabs(half) ? 0 : idle + 1;
        if (idle) continue;
        const double tan = off / (half + copysign(sqrt(half * half + off * off), half));
        const double cos = 1 / sqrt(1 + tan * tan), sin = tan * cos, ki = a[k][i], kj = a[k][j];
        a[i][i] -= tan * off, a[j][j] += tan * off, a[i][j] = a[j][i] = 0;
        a[k][i] = a[i][k] = cos * ki - sin * kj, a[k][j] = a[j][k] = sin * ki + cos * kj;
        const Axis first = axes[i];
        axes[i] = plus(plus({}, cos, first), -sin, axes[j]);
        axes[j] = plus(plus({}, cos, axes[j]), sin, first);
    }
    int least = 0, most = 2;
    for (int k = 0; k < 3; ++k) {
        if (a[k][k] < a[least][least]) least = k;
        if (a[k][k] > a[most][most]) most = k;
    }
    return {axes[most], axes[least]};
}

// The misfit 1 − 2 b·m + mᵀQm of deviatoric sources.
struct Quadratic {
    Coordinates b, rows[kDeviatoric];

    Coordinates gram_times(const Coordinates& m) const {
        Coordinates product;
        for (int k = 0; k < kDeviatoric; ++k) product[k] = dot(rows[k], m);
        return product;
    }
    // The best multiple that is not negative.
    Coordinates along(const Coordinates& m) const {
        return plus({}, std::max(dot(m, b), 0.0) / (dot(m, gram_times(m)) + 1e-300), m);
    }
    double explained(const Coordinates& m) const { return 2 * dot(m, b) - dot(m, gram_times(m)); }
};

// The least-squares mix of a double couple and its three turns, as a unit vector.
std::array<double, 4> best_mix(const Quadratic& misfit, const Couple& at, const Axis& null) {
    const Coordinates tangents[4] = {at.coordinates(), symmetric(at.t, at.p, 4), symmetric(at.t, null, 2),
                                     symmetric(at.p, null, -2)};
    std::array<double, 4> x, gram[4];
    for (int i = 0; i < 4; ++i) {
        const Coordinates product = misfit.gram_times(tangents[i]);
        for (int j = 0; j < 4; ++j) gram[i][j] = dot(product, tangents[j]);
        x[i] = dot(tangents[i], misfit.b);
    }
    const double ridge = 1e-13 * (gram[0][0] + gram[1][1] + gram[2][2] + gram[3][3]) + 1e-300;
    for (int i = 0; i < 4; ++i) gram[i][i] += ridge;
    for (int i = 0; i < 4; ++i) {
        const double scale = 1 / gram[i][i];
        gram[i] = plus({}, scale, gram[i]), x[i] *= scale;
        for (int j = 0; j < 4; ++j)
            if (j != i) x[j] -= gram[j][i] * x[i], gram[j] = plus(gram[j], -gram[j][i], gram[i]);
    }
    return plus({}, 1 / (sqrt(dot(x, x)) + 1e-300), x);
}

Coordinates best_couple(const Quadratic& misfit, Couple at, int steps, double settled) {
    Coordinates m = misfit.along(at.coordinates());
    double length = 1, explained = misfit.explained(m);
    for (int step = 0; step < steps; ++step) {
        const Axis null = cross(at.p, at.t);
        const auto turn = plus({}, length, best_mix(misfit, at, null));
        if (std::max({fabs(turn[1]), fabs(turn[2]), fabs(turn[3])}) < settled) break;
        const Axis t = unit(plus(plus(at.t, turn[1], at.p), turn[2], null));
        const Axis p = plus(plus(at.p, -turn[1], at.t), turn[3], null);
        const Couple turned = {t, unit(plus(p, -dot(p, t), t))};
        const Coordinates tried = misfit.along(turned.coordinates());
        const double more = misfit.explained(tried);
        if (more > explained) at = turned, m = tried, explained = more, length *= 1.3;
        else length *= 0.4;
    }
    return m;
}

}  // namespace

#define ENTRY extern "C" __attribute__((visibility("default")))

// Replaces each of m [count][6] by the best double couple near it, for b [count][6] and gram [count][6][6].
ENTRY void turn_couples(long long count, const double* b, const double* gram, double* m, int steps, double settled) {
    for (; count--; b += 6, gram += 36, m += 6) {
        Quadratic misfit;
        std::copy_n(b, kDeviatoric, misfit.b.begin());
        for (int k = 0; k < kDeviatoric; ++k) std::copy_n(gram + 6 * k, kDeviatoric, misfit.rows[k].begin());
        const Coordinates best = best_couple(misfit, nearest_couple(m), steps, settled);
        std::copy(best.begin(), best.end(), m);
        m[5] = 0;
    }
}

// At each depth, from `tables` [group][lag][6] and m [source][6]: the best `lag` [source][group], that
// lag's `rows` [source][group][6], and their `products` with m. Each lane takes one source.
ENTRY void best_lags(int depths, int sources, int groups, int lags, const float* tables, const double* m,
                     long long* lag, double* rows, double* products) {
    for (long long depth = 0; depth < depths; ++depth) {
        for (int first = 0; first < sources; first += kLanes) {
            const int filled = std::min(kLanes, sources - first);
            const long long source = depth * sources + first;
            Lanes lanes[6] = {};
            for (int lane = 0; lane < filled; ++lane)
                for (int k = 0; k < 6; ++k) lanes[k][lane] = m[6 * (source + lane) + k];
            for (int group = 0; group < groups; ++group) {
                const float* table = tables + (depth * groups + group) * lags * 6;
                Lanes most = splat<Lanes>(-INFINITY);
                IntLanes where = {};
                for (int j = 0; j < lags; ++j) {
                    Lanes product = {};
                    for (int k = 0; k < 6; ++k) product = madd(splat<Lanes>(table[6 * j + k]), lanes[k], product);
                    where = product > most ? j + IntLanes{} : where;
                    most = larger(most, product);
                }
                for (int lane = 0; lane < filled; ++lane) {
                    const long long at = (source + lane) * groups + group;
                    double product = 0;
                    for (int k = 0; k < 6; ++k)
                        product += (rows[6 * at + k] = table[6 * where[lane] + k]) * m[6 * (source + lane) + k];
                    lag[at] = where[lane], products[at] = product;
                }
            }
        }
    }
}
