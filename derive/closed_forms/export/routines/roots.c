#ifndef PRODUCTFORM_ROOTS
#define PRODUCTFORM_ROOTS
typedef ball ball_function(ball z, const ball *data);

BALL_ROUTINE ball_mid roots_slope(ball_function *f, const ball *data, ball_mid z, ball_mid value) {
    const ball_mid h = z * cbrtl(LDBL_EPSILON) / 8;
    return (f(Ball(z + h, 0), data).mid - value) / h;
}

// Newton's method from z, with the known zeros divided out. NaN if it finds no new zero.
BALL_ROUTINE ball_mid roots_newton(ball_function *f, const ball *data, ball_mid z, ball_mid centre,
                                   long double radius, int entire, int all, const ball_mid *known) {
    const long double small = sqrtl(LDBL_EPSILON);
    for (int turn = 0, polished = 0; turn < 120 + 10 * all; turn++) {
        const ball_mid value = f(Ball(z, 0), data).mid;
        ball_mid slope = roots_slope(f, data, z, value);
        for (int k = 0; k < all; k++) {
            if (cabsl(z - known[k]) <= 8 * small * cabsl(z)) return NAN;
            slope -= value / (z - known[k]);
        }
        ball_mid step = value / slope;
        if (cabsl(step) <= small * cabsl(z) && ++polished == 3) return z - step;
        for (int k = 0; k < 12 && !entire && cabsl(z - step - centre) >= radius; k++) step /= 2;
        z -= step;
        if (!(cabsl(z - centre) < (entire ? INFINITY : radius))) break;
    }
    return NAN;
}

// Balls around the zeros of f in a disc, given those on its edge. Return 0 if that fails.
// Where f is close to its tangent all around a small circle, it has one zero inside (Rouche's theorem);
// four points of the circle are tested. The circles must lie in the disc and apart from each other.
BALL_ROUTINE int roots_in_disc(ball_function *f, const ball *data, ball centre, ball radius, int count,
                               int edges, const double *edge, int entire, ball *inside) {
    ball_mid known[41 * count + 200 + edges];
    long double reach[count];
    int found = 0, all = edges;
    for (int k = 0; k < edges; k++) known[k] = edge[k];
    for (int attempt = 1; attempt < 40 * count + 200 && found < count; attempt++) {
        ball_mid z = centre.mid + radius.mid * fmod(attempt * 0.7548777, 1) * cexp(attempt * 3.5804122 * I);
        if (attempt > 2 * count) z /= pow(10, attempt % 9);  // slow phases have roots near 0
        z = roots_newton(f, data, z, centre.mid, creall(radius.mid), entire, all, known);
        if (isnan(creall(z))) continue;
        known[all++] = z;
        if (!(cabsl(z - centre.mid) < creall(radius.mid) * (1 - 1e-13))) continue;
        const ball value = f(Ball(z, 0), data);
        const ball_mid slope = roots_slope(f, data, z, value.mid);
        const long double distance = (cabsl(value.mid) + value.rad) / cabsl(slope);
        reach[found] = 32 * (distance + LDBL_EPSILON * cabsl(z));
        ball_mid step = reach[found];
        for (int k = 0; k < 4; k++, step *= I) {
            const ball there = f(Ball(z + step, 0), data);
            if (!(cabsl(there.mid - slope * step) + there.rad < cabsl(slope * step) / 4)) return 0;
        }
        if (!IsPositive(Sub(radius, Abs(Sub(Ball(z, reach[found]), centre))))) return 0;
        for (int k = 0; k < found; k++)
            if (cabsl(z - inside[k].mid) <= reach[found] + reach[k]) return 0;
        inside[found++] = Ball(z, 1.5 * distance);
    }
    return found == count;
}
#endif
