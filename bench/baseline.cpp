// The textbook scan: float64, one thread, every lag at the recording's rate.

// Window w has the table [lags[g]][6] of correlations and a 6 × 6 Gram matrix, both weighted.
// Group g holds the next members[g] windows.
extern "C" void textbook(const double* tensors, int count, const double* tables, const double* grams,
                         const int* members, const int* lags, int groups, double* summed,
                         double* misfits) {
    for (int t = 0; t < count; ++t) {
        const double *m = tensors + 6 * t, *table = tables, *gram = grams;
        double misfit = 1;
        for (int g = 0; g < groups; ++g) {
            for (int lag = 0; lag < lags[g]; ++lag) summed[lag] = 0;
            for (int w = 0; w < members[g]; ++w, gram += 36) {
                for (int lag = 0; lag < lags[g]; ++lag, table += 6)
                    summed[lag] += m[0] * table[0] + m[1] * table[1] + m[2] * table[2] +
                                   m[3] * table[3] + m[4] * table[4] + m[5] * table[5];
                for (int i = 0; i < 6; ++i)
                    for (int j = 0; j < 6; ++j) misfit += m[i] * gram[6 * i + j] * m[j];
            }
            int best = 0;
            double peak = summed[0];
            for (int lag = 1; lag < lags[g]; ++lag)
                if (summed[lag] > peak) peak = summed[best = lag];
            misfit -= 2 * summed[best];
        }
        misfits[t] = misfit;
    }
}
