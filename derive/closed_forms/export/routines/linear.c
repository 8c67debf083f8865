#ifndef PRODUCTFORM_LINEAR
#define PRODUCTFORM_LINEAR
// Move independent rows of A to the top, and make R the inverse of their midpoints (Gauss-Jordan).
BALL_ROUTINE void linear_invert(int rows, int size, ball A[rows][size + 1], ball_mid R[rows][size]) {
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < size; j++) R[i][j] = A[i][j].mid;
    for (int k = 0; k < size; k++) {
        int best = k;
        for (int i = k; i < rows; i++)
            if (cabsl(R[i][k]) > cabsl(R[best][k])) best = i;
        for (int j = 0; j <= size; j++) { const ball x = A[best][j]; A[best][j] = A[k][j]; A[k][j] = x; }
        for (int j = 0; j < size; j++) { const ball_mid x = R[best][j]; R[best][j] = R[k][j]; R[k][j] = x; }
        const ball_mid scale = 1 / R[k][k];
        R[k][k] = 1;
        for (int j = 0; j < size; j++) R[k][j] *= scale;
        for (int i = 0; i < rows; i++) {
            const ball_mid factor = R[i][k];
            if (i == k || factor == 0) continue;
            R[i][k] = 0;
            for (int j = 0; j < size; j++) R[i][j] -= factor * R[k][j];
        }
    }
}

// Balls around the x with A (x, 1) = 0, whose rows may be redundant. Return 0 if that fails.
// With an approximate inverse R, any e > |R| |residual| + |I - R A| e bounds the error (Krawczyk's test).
BALL_ROUTINE int solve_linear(int rows, int size, ball A[rows][size + 1], ball *x) {
    ball_mid (*R)[size] = calloc(rows, sizeof *R);
    long double (*G)[size] = calloc(size, sizeof *G), first[size], next[size];
    ball residual[size];
    int bounded = 0;
    if (R && G) {
        linear_invert(rows, size, A, R);
        for (int i = 0; i < size; i++) x[i] = Num(0);
        for (int turn = 0; turn < 4; turn++) {  // iterative refinement; the last turn only measures
            for (int i = 0; i < size; i++) {
                residual[i] = A[i][size];
                for (int j = 0; j < size; j++) residual[i] = Add(residual[i], Mul(A[i][j], x[j]));
            }
            for (int i = 0; i < size; i++) {
                first[i] = LDBL_MIN;
                for (int j = 0; j < size; j++) {
                    if (turn < 3) x[i].mid -= R[i][j] * residual[j].mid;
                    first[i] += cabsl(R[i][j]) * (cabsl(residual[j].mid) + residual[j].rad);
                }
            }
        }
        for (int i = 0; i < size; i++)
            for (int j = 0; j < size; j++) {
                ball entry = Num(i == j);
                for (int k = 0; k < size; k++)
                    if (!ball_is_zero(A[k][j])) entry = Sub(entry, Mul(Ball(R[i][k], 0), A[k][j]));
                G[i][j] = cabsl(entry.mid) + entry.rad;
            }
        for (int turn = 0; turn < 20 && !bounded; turn++) {
            bounded = 1;
            for (int i = 0; i < size; i++) {
                next[i] = first[i];
                for (int j = 0; j < size; j++) next[i] += G[i][j] * x[j].rad;
                bounded &= next[i] < x[i].rad;
            }
            for (int i = 0; i < size; i++) x[i].rad = 1.1 * next[i];
        }
    }
    free(R);
    free(G);
    return bounded;
}
#endif
