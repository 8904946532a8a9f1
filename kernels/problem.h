// What the kernels are given. gpuinv/backends/native.py mirrors these structs.
//
// Tensors are coordinates in an orthonormal basis: five deviatoric, then the isotropic. The host
// has scaled the tables so that all numbers are near 1.
#pragma once

constexpr int kPieceLags = 64;  // one bit each in a mask
constexpr int kRunNodes = 21;
constexpr int kLatitudes = 15;  // of the lattice, from pole to pole
constexpr int kSizes = 12;      // magnitudes that the root norm tries
constexpr int kSizeBins = 512, kBinsPerDoubling = 32;

// Up to kPieceLags lags of one shift group, by rising isotropic correlation c.
struct Piece {
    int first, count;
    int ends_group;
    int part_count;          // windows in the group
    float projection[5][5];  // deviatoric coordinates -> the group's own `rank` coordinates
};

// One window under the root norm. They follow the order of their groups, the loudest of each last.
struct Part {
    int first;           // row of its first lag in `part_lags`, unless it is its group's last
    float energy;        // E
    float scale;         // from its part of the group's correlation to b
    float factor[6][6];  // R, upper triangular, on the isotropic and then the group's coordinates
};

// Up to kRunNodes neighbours on a meridian, all on one side of the equator.
struct Run {
    int first, count, north;
    float tan[kRunNodes];  // padded with the last value
};

// At one δ of the grid, B ≤ lower × line[below] + upper × line[below + 1], and A is at least
// square × |r|² + cross × r·f + constant; see pruned.h. `pole` is −1 or 1 at a pole, and else 0.
struct Bound {
    int below, pole;
    float lower, upper, square, cross, constant;
};

struct Problem {
    const float* lags;    // [lag][rank + 1]: the group's coordinates, then c
    const Piece* pieces;  // those with c = 0 throughout come last, from `sloped` on
    const Run* runs;
    const float* gammas;   // [gamma][4]: cos, sin, then start and width of the cell in turns
    const float* deltas;   // [delta][4]: the same
    const float* volumes;  // [node]: each node's share of the prior
    const float* polarity_vectors;  // [first motion][6]: it is right where vector·m > 0
    const Part* parts;
    const float* part_lags;                  // [row][rank + 1], as `lags`
    const Run* anchor_runs;                  // south, north; `first` counts anchors
    const int* anchor_deltas;                // [anchor]: its place on the δ axis
    const int* anchor_gammas;                // [anchor meridian]: its place on the γ axis
    const Bound* bounds;                     // [delta]
    const Run* lattice_runs;                 // south, north; `first` counts the lattice's latitudes
    const float* lattice;                    // [point][kLatitudes + 1]; see lattice.h
    // [node][2]: the highest misfit that matters, then the B²/A that it needs or, under the root
    // norm, the most that the waveforms' bound may be
    const float* limits;
    unsigned long long starts[5], steps[5];  // the additive recurrence of a quasi-random grid
    int rank, sloped, lag_count, piece_count, part_count, run_count, polarity_count, anchor_meridians, lattice_steps;
    int counts[5];  // gamma, delta, strike, dip, rake
    int random, force, rooted;
    float cell_start[3], cell_width[3];  // strike in turns, 1 − cos(dip), rake in turns
    float factor[6][6];                  // R, with RᵀR the Gram matrix; under the root norm, Σ A/√E
    float least, most;                   // limits of the size
    float sizes[kSizes];
    float pulls[kLatitudes];  // tan δ over its rise from the lattice's next latitude toward the equator
    float waveform_weight, polarity_weight;
    float power, base, floor, unit, cut, middle_size;  // the likelihood; see reduce.h

    const float* pick_signs;   // [sign][7]; see pick_cost in misfit.h
    const float* pick_ratios;  // [ratio][20]
    int sign_count, ratio_count;
    float ratio_floor, ratio_centring;
};
