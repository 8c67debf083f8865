/* The x with A (x, 1) = 0, by elimination with row pivoting. Rows may be redundant. */
static void solve_linear(int rows, int size, double complex A[rows][size + 1], double complex *x) {
    for (int k = 0; k < size; k++) {
        int best = k;
        for (int i = k; i < rows; i++)
            if (fabs(A[i][k]) > fabs(A[best][k])) best = i;
        for (int j = k; j <= size; j++) {
            double complex entry = A[best][j];
            A[best][j] = A[k][j];
            A[k][j] = entry;
        }
        for (int i = k + 1; i < rows; i++)
            for (int j = size; j >= k; j--) A[i][j] -= A[i][k] / A[k][k] * A[k][j];
    }
    for (int k = size - 1; k >= 0; k--) {
        x[k] = -A[k][size];
        for (int j = k + 1; j < size; j++) x[k] -= A[k][j] * x[j];
        x[k] /= A[k][k];
    }
}
