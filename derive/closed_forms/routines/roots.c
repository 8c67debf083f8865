/* The zeros of f in a disc, by Newton's method with known zeros divided out. NaN if some are missed. */
static void roots_in_disc(double complex (*f)(double complex, const double *), const double *data,
                          double complex centre, double radius, int count, int edges,
                          const double complex *edge, int entire, double complex *inside) {
    const double small = 1.5e-8;
    double complex known[41 * count + 200 + edges];
    int found = 0, all = edges;
    for (int k = 0; k < edges; k++) known[k] = edge[k];
    for (int attempt = 1; attempt < 40 * count + 200 && found < count; attempt++) {
        double complex z = centre + radius * fmod(attempt * 0.7548777, 1) * exp(attempt * 3.5804122 * I);
        if (attempt > 2 * count) z /= pow(10.0, attempt % 9);
        for (int round = 0; round < 120 + 10 * count; round++) {
            double complex value = f(z, data), slope = (f(z + z * small, data) - value) / (z * small);
            int fresh = 1;
            for (int k = 0; k < all; k++) {
                slope -= value / (z - known[k]);
                fresh &= fabs(z - known[k]) > 8 * small * fabs(z);
            }
            double complex step = value / slope;
            if (fabs(step) <= small * fabs(z) && fresh) {
                known[all++] = z - step;
                if (fabs(z - centre) < radius * (1 - small)) inside[found++] = z - step;
                break;
            }
            for (int k = 0; k < 12 && !entire && fabs(z - step - centre) >= radius; k++) step /= 2;
            z -= step;
            if (!(fabs(z - centre) < (entire ? INFINITY : radius))) break;
        }
    }
    while (found < count) inside[found++] = NAN;
}
