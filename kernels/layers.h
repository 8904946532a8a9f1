// The response of flat layers at one complex frequency and one wavenumber k, for many source depths.
// gpuinv/greens/wavenumber/response.py derives it, and states the same steps in NumPy.
//
// Unit forces act at the receiver. The impedance of the layers on either side of it is built up from
// their far end; then the field is carried outward to each source. No factor grows with depth, and
// none loses digits as k grows beyond ω/β. P-SV has two unknowns and SH one; they go side by side.
// The entry file defines what complex.h asks for, and OUTLINED_FN.
#pragma once
#include "complex.h"

// At one frequency s = σ + iω: (s/α)², (s/β)² and the rigidity. For water, `rigidity` is ρs².
struct Layer { double thickness, p[2], s[2], rigidity[2]; };

// `layer` counts from the receiver on its side, and `offset` from that layer's edge nearer to it.
struct Source {
    int above, layer;
    double offset, spot;  // for `spot`, see SPOT_TERM in response.py
    long long count;  // of the wavenumbers that reach the receiver from here
    float* terms;     // [term][frequency][real, imaginary][count]
};

// `layers` is [frequency][water from the top, then `above` going up, then `below` going down].
struct Stack {
    const Layer* layers;
    int water, above, below, forces;
};

constexpr int kTerms = 10;
constexpr double kNoSpot = 1e300;

template <class V> KERNEL_FN Complex<V> spread(const double* z) { return {spread<V>(z[0]), spread<V>(z[1])}; }

// A P-SV matrix and its SH number.
template <class V> struct Both { Symmetric<V> sv; Complex<V> sh; };
template <class V> KERNEL_FN Both<V> operator+(const Both<V>& a, const Both<V>& b) { return {a.sv + b.sv, a.sh + b.sh}; }
template <class V> KERNEL_FN Both<V> operator-(const Both<V>& a, const Both<V>& b) { return {a.sv - b.sv, a.sh - b.sh}; }
template <class V> KERNEL_FN Both<V> inverse(const Both<V>& a) { return {inverse(a.sv), inverse(a.sh)}; }
template <class V> KERNEL_FN Both<V> mirrored(const Both<V>& a) { return {mirrored(a.sv), a.sh}; }

// What a horizontal, a downward and a transverse force at the receiver each give.
template <class V> struct Field { Pair<V> v, u; Complex<V> w; };
template <class V> KERNEL_FN Field<V> operator*(const Both<V>& a, const Field<V>& x) {
    return {a.sv * x.v, a.sv * x.u, a.sh * x.w};
}
template <class V> KERNEL_FN Field<V> sum(const Field<V>& a, const Field<V>& b, double sign) {
    return {{a.v.v + b.v.v * sign, a.v.u + b.v.u * sign}, {a.u.v + b.u.v * sign, a.u.u + b.u.u * sign}, a.w + b.w * sign};
}

// What carries a wave back towards the receiver over some distance.
template <class V> struct Propagator {
    Matrix<V> sv;
    Complex<V> sh;

    KERNEL_FN Field<V> back(const Field<V>& x) const { return {sv * x.v, sv * x.u, sh * x.w}; }
    KERNEL_FN Field<V> onward(const Field<V>& x) const { return {transposed(sv) * x.v, transposed(sv) * x.u, sh * x.w}; }
};

// The waves of one layer. a and b are the vertical wavenumbers of P and S.
template <class V> struct Waves {
    Complex<V> a, b, apart, over_delta;  // b − a, and 1/(k² − ab)
    Both<V> impedance, compliance;

    KERNEL_FN void set(const Layer& layer, V k) {
        const Complex<V> p = spread<V>(layer.p), s = spread<V>(layer.s), rigidity = spread<V>(layer.rigidity);
        a = root(p + k * k), b = root(s + k * k);
        apart = (s - p) * inverse(a + b);
        over_delta = -((a * b + k * k) * inverse((p + s) * (k * k) + p * s));
        const Complex<V> q = -(s * over_delta), stiffness = rigidity * q;
        impedance = {{stiffness * a, (stiffness - rigidity * 2.0) * k, stiffness * b}, rigidity * b};
        const Complex<V> both = inverse(impedance.sv.vv * b) * 0.5;
        compliance = {{both * b, zero<V>(), both * a}, both * a * q};
    }

    KERNEL_FN Propagator<V> over(double distance, V k) const {
        const Complex<V> p = decay(a * -distance), s = decay(b * -distance), x = apart * distance;
        Complex<V> series = x * (1.0 / 120) + 1.0 / 24;
        series = s * x * (((series * x + 1.0 / 6) * x + 0.5) * x + 1.0);
        const auto close = squared_size(x) < spread<V>(kIsSingle<V> ? 0.04 : 1e-5);
        const Complex<V> c = Complex<V>{close ? series.re : p.re - s.re, close ? series.im : p.im - s.im} * over_delta;
        const Complex<V> ca = c * a;
        return {{s + c * (k * k), -(c * b * k), ca * k, s - ca * b}, s};
    }
};

// What the sweep towards the receiver leaves in a layer for the way back.
template <class V> struct Crossing {
    Waves<V> waves;
    Propagator<V> whole;
    Both<V> echo;      // the reflected part of the compliance, at the far edge
    Both<V> entering;  // from the motion at the near edge to the outgoing wave's force
    Field<V> near, reflected;
};

// The impedance at the receiver of `count` layers, beyond which it is `far`; or, if that is null,
// of which the last is a half-space.
template <class V>
OUTLINED_FN Both<V> sweep_inward(const Layer* layers, int count, const Both<V>* far, V k, Crossing<V>* crossings) {
    Both<V> impedance = far ? *far : Both<V>{};
    for (int j = 0; j < count; ++j) {
        crossings[j].waves.set(layers[j], k);
        if (far || j < count - 1) crossings[j].whole = crossings[j].waves.over(layers[j].thickness, k);
    }
    for (int j = count - 1; j >= 0; --j) {
        Crossing<V>& at = crossings[j];
        const Both<V> returning = mirrored(at.waves.impedance);
        if (!far && j == count - 1) {
            impedance = at.waves.impedance, at.entering = impedance + returning;
            continue;
        }
        at.echo = inverse(returning + impedance) - at.waves.compliance;
        const Both<V> near_echo = {between(at.whole.sv, at.echo.sv), at.whole.sh * at.whole.sh * at.echo.sh};
        at.entering = inverse(at.waves.compliance + near_echo);
        impedance = at.entering - returning;
    }
    return impedance;
}

// Carries the `motion` at the receiver into layers 0 to `last`. A half-space, `open`, reflects nothing.
template <class V> KERNEL_FN void sweep_outward(Field<V> motion, int last, int open, Crossing<V>* crossings) {
    for (int j = 0; j <= last; ++j) {
        Crossing<V>& at = crossings[j];
        at.near = at.entering * motion;
        if (j == open) return;
        const Field<V> far = at.whole.onward(at.near);
        at.reflected = at.echo * far;
        motion = sum(at.waves.compliance * far, at.reflected, 1);
    }
}

template <class V> KERNEL_FN Both<V> water_impedance(const Layer* layers, int count, V k) {
    Complex<V> load = {};
    for (const Layer* layer = layers; layer < layers + count; ++layer) {
        const Complex<V> a = root(spread<V>(layer->p) + k * k), e = decay(a * (-2 * layer->thickness));
        const Complex<V> own = spread<V>(layer->rigidity) * inverse(a), plus = e + 1.0, minus = -e + 1.0;
        load = own * (load * plus + own * minus) * inverse(own * plus + load * minus);
    }
    return {{zero<V>(), zero<V>(), load}, zero<V>()};
}

// The terms of the wavenumber integrals, in the order of response.py, from the field at a source.
template <class V>
KERNEL_FN void source_terms(const Layer& layer, const Source& source, const Crossing<V>& at, bool open, bool forces,
                            V k, Complex<V>* terms) {
    Field<V> motion = at.waves.compliance * at.waves.over(source.offset, k).onward(at.near), back = {};
    if (!open) back = at.waves.over(layer.thickness - source.offset, k).back(at.reflected);
    Field<V> traction = sum(mirrored(at.waves.impedance) * back, at.waves.impedance * motion, -1);
    motion = sum(motion, back, 1);
    if (source.above) {
        motion.v.u = -motion.v.u, motion.u.u = -motion.u.u;
        traction.v.v = -traction.v.v, traction.u.v = -traction.u.v, traction.w = -traction.w;
    }
    if (forces) {
        terms[0] = -motion.u.u, terms[1] = (motion.v.v + motion.w) * 0.5;
        terms[2] = -motion.v.u, terms[3] = -motion.u.v, terms[4] = (motion.v.v - motion.w) * 0.5;
        return;
    }
    const Complex<V> ratio = spread<V>(layer.p) * inverse(spread<V>(layer.s)), soft = inverse(spread<V>(layer.rigidity));
    // Horizontal strain, and the vertical strain that goes with the traction.
    const Complex<V> lame = -(ratio * 2.0) + 1.0, v = motion.v.v * k, u = motion.u.v * k, w = motion.w * k;
    const Complex<V> vertical_v = traction.v.u * soft * ratio + lame * v, vertical_u = traction.u.u * soft * ratio + lame * u;
    terms[0] = -(vertical_u * 2.0 + u), terms[1] = u - vertical_u, terms[2] = (traction.v.v + traction.w) * soft * 0.5;
    terms[3] = -(vertical_v * 2.0 + v), terms[4] = v - vertical_v, terms[5] = traction.u.v * soft, terms[6] = (v + w) * 0.5;
    terms[7] = (traction.v.v - traction.w) * soft * 0.5, terms[8] = u;
    terms[9] = (v - w) * 0.5;
    if (source.spot < kNoSpot) terms[2] = terms[2] + soft * decay(Complex<V>{k * k * spread<V>(-source.spot * source.spot), V{}}).re;
}

// Layers from which no echo of the `last` one returns above the rounding of V need not be crossed.
template <class V> KERNEL_FN int layers_that_matter(const Layer* layers, int count, int last, double least_k) {
    double loss = 0;
    for (int j = last + 1; j < count; ++j) {
        const double square = least_k * least_k + layers[j].s[0];
        if (square > 0 && (loss += root(square) * layers[j].thickness) > (kIsSingle<V> ? 8 : 18)) return j + 1;
    }
    return count;
}

// Calls put(source, terms) for each source that wavenumber `index` reaches. `least_k` is the least
// of the lanes' k, and `crossings` has room for every layer.
template <class V, class Put>
KERNEL_FN void respond(const Stack& stack, int frequency, const Source* sources, int source_count, long long index,
                       V k, double least_k, Crossing<V>* crossings, Put put) {
    const Layer* water = stack.layers + (long long)frequency * (stack.water + stack.above + stack.below);
    const Layer* sides[2] = {water + stack.water + stack.above, water + stack.water};
    Crossing<V>* crossed[2] = {crossings + stack.above, crossings};
    int last[2] = {-1, -1};
    for (const Source* s = sources; s < sources + source_count; ++s)
        if (index < s->count && s->layer > last[s->above]) last[s->above] = s->layer;

    const int below = layers_that_matter<V>(sides[0], stack.below, last[0], least_k);
    const Both<V> sea = water_impedance(water, stack.water, k);
    const Both<V> under = sweep_inward<V>(sides[0], below, nullptr, k, crossed[0]);
    const Both<V> m = inverse(under + mirrored(sweep_inward(sides[1], stack.above, &sea, k, crossed[1])));
    sweep_outward<V>({{m.sv.vv, m.sv.vu}, {m.sv.vu, m.sv.uu}, m.sh}, last[0], below - 1, crossed[0]);
    sweep_outward<V>({{m.sv.vv, -m.sv.vu}, {m.sv.vu, -m.sv.uu}, m.sh}, last[1], -1, crossed[1]);

    for (const Source* s = sources; s < sources + source_count; ++s) {
        if (index >= s->count) continue;
        Complex<V> terms[kTerms];
        const bool open = !s->above && s->layer == below - 1;
        source_terms(sides[s->above][s->layer], *s, crossed[s->above][s->layer], open, stack.forces, k, terms);
        put(*s, terms);
    }
}
