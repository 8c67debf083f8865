#ifndef PRODUCTFORM_BALLS
#define PRODUCTFORM_BALLS
// Ball arithmetic: a number is within rad of mid. Overflow makes rad infinite or NaN, which fails every test.
#include <complex.h>
#include <float.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>

#ifdef __FAST_MATH__
#error "the error bounds need IEEE arithmetic: compile without -ffast-math"
#endif
#ifdef __GNUC__
#define BALL_ROUTINE static __attribute__((unused, noinline))
#else
#define BALL_ROUTINE static
#endif

typedef long double complex ball_mid;
typedef struct { ball_mid mid; long double rad; } ball;

BALL_ROUTINE ball Ball(ball_mid mid, long double rad) { return (ball){mid, rad}; }
BALL_ROUTINE ball Num(long double whole) { return Ball(whole, 0); }
BALL_ROUTINE ball Failed(void) { return Ball(NAN, NAN); }
BALL_ROUTINE ball Neg(ball x) { return Ball(-x.mid, x.rad); }

// Add the rounding of the last operation, and its underflow, to a radius.
BALL_ROUTINE ball ball_rounded(ball_mid mid, long double rad) {
    return Ball(mid, rad + 4 * LDBL_EPSILON * cabsl(mid) + LDBL_MIN);
}
BALL_ROUTINE ball Rounded(ball_mid constant) { return ball_rounded(constant, 0); }

BALL_ROUTINE int ball_is_zero(ball x) { return x.mid == 0 && x.rad == 0; }
BALL_ROUTINE int ball_is_integer(ball x) {
    return x.rad == 0 && x.mid == floorl(creall(x.mid)) && cabsl(x.mid) < 0x1p53;
}
BALL_ROUTINE int ball_is_real(ball x) { return fabsl(cimagl(x.mid)) <= x.rad && isfinite(x.rad); }
BALL_ROUTINE int IsPositive(ball x) { return ball_is_real(x) && creall(x.mid) > x.rad; }
BALL_ROUTINE int IsNonnegative(ball x) { return ball_is_real(x) && creall(x.mid) >= -x.rad; }
BALL_ROUTINE int IsWhole(ball x) { return cabsl(x.mid - roundl(creall(x.mid))) <= x.rad / 2; }

// An argument stands for any number that rounds to it, unless it is an integer.
BALL_ROUTINE ball Given(double x) {
    return ball_is_integer(Num(x)) ? Num(x) : Ball(x, (nextafter(fabs(x), INFINITY) - fabs(x)) / 2.0L + LDBL_MIN);
}

// The value, if 8 digits are sure and a double can hold them.
BALL_ROUTINE double Checked(ball x) {
    const long double size = fabsl(creall(x.mid));
    if (ball_is_zero(x)) return 0;
    if (!(x.rad + fabsl(cimagl(x.mid)) <= 5e-9 * size && DBL_MIN <= size && size <= DBL_MAX)) return NAN;
    return (double) creall(x.mid);
}

BALL_ROUTINE ball ball_plus(ball x, ball y) {
    const ball_mid sum = x.mid + y.mid, part = sum - x.mid;  // Knuth's exact error of a sum
    return Ball(sum, x.rad + y.rad + cabsl((x.mid - (sum - part)) + (y.mid - part)));
}

BALL_ROUTINE ball ball_times(ball x, ball y) {
    const ball z = Ball(x.mid * y.mid, cabsl(x.mid) * y.rad + (cabsl(y.mid) + y.rad) * x.rad);
    if (ball_is_zero(x) || ball_is_zero(y)) return z;
    return ball_is_integer(x) && ball_is_integer(y) && ball_is_integer(z) ? z : ball_rounded(z.mid, z.rad);
}

BALL_ROUTINE ball Sub(ball x, ball y) { return ball_plus(x, Neg(y)); }

BALL_ROUTINE ball Div(ball x, ball y) {
    const long double room = cabsl(y.mid) - y.rad;
    if (!(room > 0 && room < LDBL_MAX)) return Failed();
    const ball_mid mid = x.mid / y.mid;
    return ball_is_zero(x) ? x : ball_rounded(mid, (x.rad + (cabsl(mid) + LDBL_MIN) * y.rad) / room);
}

BALL_ROUTINE ball Abs(ball x) { return cimagl(x.mid) == 0 ? Ball(cabsl(x.mid), x.rad) : ball_rounded(cabsl(x.mid), x.rad); }

BALL_ROUTINE ball ball_larger(ball x, ball y) {
    if (!(ball_is_real(x) && ball_is_real(y))) return Failed();
    return Ball(fmaxl(creall(x.mid), creall(y.mid)), fmaxl(x.rad, y.rad));
}

// Combine balls, up to the one with a negative radius that ends the list.
BALL_ROUTINE ball ball_fold(ball (*join)(ball, ball), ball total, ...) {
    va_list others;
    va_start(others, total);
    for (ball x = va_arg(others, ball); !(x.rad < 0); x = va_arg(others, ball)) total = join(total, x);
    va_end(others);
    return total;
}
#define Add(...) ball_fold(ball_plus, __VA_ARGS__, Ball(0, -1))
#define Mul(...) ball_fold(ball_times, __VA_ARGS__, Ball(0, -1))
#define Max(...) ball_fold(ball_larger, __VA_ARGS__, Ball(0, -1))

// The midpoint, for a function with a cut along the negative axis. That axis belongs to the upper side.
BALL_ROUTINE ball_mid ball_off_cut(ball x) {
    if (cimagl(x.mid) == 0) return creall(x.mid);
    return creall(x.mid) < 0 && ball_is_real(x) ? NAN : x.mid;
}

BALL_ROUTINE ball Sqrt(ball x) {
    const long double size = cabsl(x.mid);
    if (size <= x.rad) return Ball(0, sqrtl(2 * x.rad));
    return ball_rounded(csqrtl(ball_off_cut(x)), x.rad / (sqrtl(size) + sqrtl(size - x.rad)));
}

BALL_ROUTINE ball Exp(ball x) {
    const ball_mid mid = cexpl(x.mid);
    if (ball_is_zero(x)) return Num(1);
    return ball_rounded(mid, x.rad < 1 ? cabsl(mid) * expm1l(x.rad) : 2 * expl(creall(x.mid) + 2 * x.rad));
}

BALL_ROUTINE ball Log(ball x) {
    return ball_rounded(clogl(ball_off_cut(x)), 2 * LDBL_EPSILON - log1pl(-x.rad / cabsl(x.mid)));
}

BALL_ROUTINE ball Pow(ball x, ball y) {
    if (!ball_is_integer(y)) return ball_is_zero(x) && IsPositive(y) ? x : Exp(ball_times(y, Log(x)));
    ball power = Num(1);
    for (long long n = (long long) cabsl(y.mid); n > 0; n /= 2, x = ball_times(x, x))
        if (n % 2) power = ball_times(power, x);
    return creall(y.mid) < 0 ? Div(Num(1), power) : power;
}

// A real function of a small ball. Its values just outside the ball show how far it may move.
BALL_ROUTINE ball Apply(long double (*f)(long double), ball x) {
    const long double at = creall(x.mid), step = x.rad ? 2 * (x.rad + LDBL_EPSILON * fabsl(at)) : 0, value = f(at);
    if (!(ball_is_real(x) && x.rad <= 1e-6 * fminl(1, fabsl(at)))) return Failed();
    return ball_rounded(value, fabsl(f(at - step) - value) + fabsl(f(at + step) - value) + 64 * LDBL_EPSILON * fabsl(value));
}
BALL_ROUTINE ball Gamma(ball x) { return Apply(tgammal, x); }

// A truth value is 1, 0, or NaN if the balls cannot tell.
BALL_ROUTINE double Less(ball x, ball y) {
    const ball gap = Sub(y, x);
    return IsPositive(gap) ? 1 : IsPositive(Neg(gap)) || ball_is_zero(gap) ? 0 : NAN;
}
BALL_ROUTINE double Equal(ball x, ball y) { return 1 - Less(x, y) - Less(y, x); }
BALL_ROUTINE ball Choose(double truth, ball x, ball y) { return truth == 1 ? x : truth == 0 ? y : Failed(); }
#endif
