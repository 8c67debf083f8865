% Evaluate a formula at each point of some arrays that broadcast, and keep the values with 8 sure digits.
function result = elementwise(formula, one_by_one, varargin)
  result = 0;
  for k = 1:numel(varargin)
    if ~(isnumeric(varargin{k}) && isreal(varargin{k})), error('the arguments must be real numbers'); end
    result = result + zeros(size(varargin{k}));
  end
  points = cellfun(@(x) full(double(x)) + result, varargin, 'UniformOutput', false);
  if one_by_one, places = num2cell(1:numel(result)); else, places = {1:numel(result)}; end
  for place = places
    balls = cellfun(@(x) Given(x(place{1})), points, 'UniformOutput', false);
    [mid, rad] = Plain(formula(balls{:}));
    sure = isfinite(mid) & rad + abs(imag(mid)) <= 5e-9*abs(real(mid));
    result(place{1}) = merge(sure, real(mid), NaN);
  end
end

% Ball arithmetic: a number is within rad*2^scale of mid*2^scale, so it neither overflows nor underflows.
function x = Ball(mid, rad, scale)
  [fraction, shift] = log2(abs(mid) + rad);
  shift = max(shift, -1000);
  unit = merge(abs(scale) < 2^45 | fraction == 0, 2.^-shift, NaN);
  x = struct('mid', mid.*unit, 'rad', rad.*unit, 'scale', merge(fraction == 0, -2^50, scale + shift));
end

function [mid, rad] = Plain(x)
  mid = x.mid.*2.^x.scale;
  rad = x.rad.*2.^x.scale + merge(x.scale < -900 & x.scale > -2^50, 2^-1070, 0);
end

function x = Num(whole), x = Ball(whole, 0, 0); end
function x = Rounded(constant), x = Ball(constant, eps*abs(constant), 0); end
function x = Failed(), x = Ball(NaN, NaN, 0); end
function x = Neg(x), x.mid = -x.mid; end
function x = Sub(x, y), x = Add(x, Neg(y)); end
function x = Abs(x), x = Ball(abs(x.mid), x.rad + eps*abs(x.mid).*(imag(x.mid) ~= 0), x.scale); end

% An argument stands for any number that rounds to it, unless it is an integer.
function x = Given(x)
  x = Ball(x, merge(x == round(x) & abs(x) < 2^53, 0, max(eps(x)/2, eps(0))), 0);
end

function yes = IsReal(x), yes = abs(imag(x.mid)) <= x.rad & isfinite(x.rad); end
function yes = IsZero(x), yes = x.mid == 0 & x.rad == 0; end
function yes = IsPositive(x), yes = IsReal(x) & real(x.mid) > x.rad; end
function yes = IsNonnegative(x), yes = IsReal(x) & real(x.mid) >= -x.rad; end

function yes = IsWhole(x)
  [mid, rad] = Plain(x);
  yes = abs(mid - round(real(mid))) <= rad/2;
end

function x = Add(x, varargin)
  for k = 1:numel(varargin)
    y = varargin{k};
    scale = max(x.scale, y.scale);
    p = 2.^(x.scale - scale);
    q = 2.^(y.scale - scale);
    a = x.mid.*p;
    b = y.mid.*q;
    part = (a + b) - a;  % Knuth's exact error of a sum
    lost = abs((a - ((a + b) - part)) + (b - part)) + realmin*(p.*q < 1e-250 & min(x.scale, y.scale) > -2^50);
    x = Ball(a + b, x.rad.*p + y.rad.*q + lost, scale);
  end
end

function x = Mul(x, varargin)
  for k = 1:numel(varargin)
    y = varargin{k};
    mid = x.mid.*y.mid;
    exact = x.mid == round(real(x.mid)*2^26)/2^26 & y.mid == round(real(y.mid)*2^26)/2^26;
    rounding = eps*(0.5 + 0.7*(iscomplex(x.mid) && iscomplex(y.mid)))*abs(mid).*~exact;
    x = Ball(mid, abs(x.mid).*y.rad + (abs(y.mid) + y.rad).*x.rad + rounding, x.scale + y.scale);
  end
end

function x = Div(x, y)
  mid = x.mid./y.mid;
  room = abs(y.mid) - y.rad;
  rounding = eps*(0.5 + 2.5*iscomplex(y.mid))*abs(mid);
  x = Ball(mid, (x.rad + abs(mid).*y.rad)./merge(room > 0, room, NaN) + rounding, x.scale - y.scale);
end

function x = Max(x, varargin)
  for k = 1:numel(varargin)
    x = Div(Add(x, varargin{k}, Abs(Sub(x, varargin{k}))), Num(2));
  end
end

% The midpoint, for a function with a cut along the negative axis. That axis belongs to the upper side.
function mid = OffCut(x)
  mid = merge(imag(x.mid) == 0, real(x.mid), merge(real(x.mid) < 0 & IsReal(x), NaN, x.mid));
end

function x = Sqrt(x)
  odd = 2.^mod(x.scale, 2);
  mid = sqrt(OffCut(x).*odd);
  room = abs(x.mid) - x.rad;
  rad = merge(room > 0, x.rad./(sqrt(abs(x.mid)) + sqrt(abs(room))), 3*sqrt(x.rad)).*sqrt(odd);
  x = Ball(mid, rad + eps*(0.5 + 1.5*iscomplex(mid))*abs(mid), floor(x.scale/2));
end

function x = Exp(x)
  [mid, rad] = Plain(x);
  scale = merge(abs(real(mid)) < 600, 0, round(real(mid)/log(2)));
  value = exp(mid - scale*log(2));
  x = Ball(value, abs(value).*(expm1(rad + eps*abs(scale)) + 2*eps*~IsZero(x)), scale);
end

function x = Log(x)
  part = log(OffCut(x));
  drift = x.rad./abs(x.mid);
  rad = merge(drift < 1, drift./(1 - drift), NaN) + eps*(1 + 2*abs(part) + abs(x.scale));
  x = Ball(part + x.scale*log(2), rad, 0);
end

function z = Pow(x, y)
  [mid, rad] = Plain(y);
  whole = rad == 0 & mid == round(real(mid)) & abs(mid) < 2^53;
  n = merge(whole, abs(mid), 0);
  z = Choose(mod(n, 2), x, Num(1));
  square = x;
  while any(n(:) > 1)
    n = floor(n/2);
    square = Mul(square, square);
    if any(mod(n(:), 2)), z = Choose(mod(n, 2), Mul(z, square), z); end
  end
  if any(real(mid(:)) < 0), z = Choose(real(mid) < 0, Div(Num(1), z), z); end
  if ~all(whole(:))
    z = Choose(whole, z, Choose(IsZero(x) & IsPositive(y), x, Exp(Mul(y, Log(x)))));
  end
end

% A function of a small ball. Its values just outside the ball show how far it may move.
function x = Apply(f, x, accuracy)
  if nargin < 3, accuracy = 1e-12; end
  [mid, rad] = Plain(x);
  step = 2*(rad + eps*abs(mid).*(rad > 0))*(1 + 1i*iscomplex(mid));
  value = f(mid);
  swing = abs(f(mid - step) - value) + abs(f(mid + step) - value);
  x = Ball(value, merge(rad <= 1e-6*min(1, abs(mid)), swing + accuracy*abs(value) + realmin, NaN), 0);
end

function x = Gamma(x)
  logarithm = Add(Apply(@(x) gammaln(abs(x)), x, 4*eps), Ball(0, 4*eps, 0));
  x = Choose(IsPositive(x), Exp(logarithm), Failed());
end

function x = Sum(term, first, last)
  count = round(Plain(last)) - round(Plain(first)) + 1;
  if count == 0, x = Num(0); return; end
  if ~(count > 0 && count <= 1e6), x = Failed(); return; end
  x = term(Num(round(Plain(first)) + (0:count - 1)));
  scale = max(x.scale);
  weights = 2.^(x.scale - scale).*ones(1, count);
  x = Ball(sum(x.mid.*weights), sum((x.rad + count*eps*abs(x.mid)).*weights), scale);
end

% A product, or a sum whose terms hold sums, takes one index at a time.
function x = Fold(combine, x, term, first, last)
  count = round(Plain(last)) - round(Plain(first)) + 1;
  if ~(count >= 0 && count <= 1e6), x = Failed(); return; end
  for index = round(Plain(first)) + (0:count - 1)
    x = combine(x, term(Num(index)));
  end
end

% A truth value is 1, 0, or NaN if the balls cannot tell.
function truth = Less(x, y)
  gap = Sub(y, x);
  truth = merge(IsPositive(gap), 1, merge(IsPositive(Neg(gap)) | IsZero(gap), 0, NaN));
end

function truth = Equal(x, y), truth = 1 - Less(x, y) - Less(y, x); end

function x = Choose(truth, x, y)
  yes = truth == 1;
  x.mid = merge(yes, x.mid, merge(truth == 0, y.mid, NaN));
  x.rad = merge(yes, x.rad, merge(truth == 0, y.rad, NaN));
  x.scale = merge(yes, x.scale, y.scale);
end
