% Balls around the zeros of a function in a disc, or none if that fails. known lists the zeros on the edge.
% Newton's method, with known zeros divided out, runs in doubles. Where the function is close to its tangent
% all around a small circle, it has one zero inside (Rouche's theorem); four points of the circle are tested
% in balls. The circles must lie in the disc and apart from each other.
function found = roots_in_disc(in_doubles, in_balls, data, centre, radius, count, known, entire)
  found = {};
  data = cellfun(@(x) Plain(x), data, 'UniformOutput', false);
  [middle, limit, small, inside, slopes] = deal(Plain(centre), real(Plain(radius)), 1e-7, [], []);
  for attempt = 1:(40*count + 200)
    z = middle + limit*mod(attempt*0.7548777, 1)*exp(attempt*3.5804122i);
    if attempt > 2*count, z = z/10^mod(attempt, 9); end  % slow phases have roots near 0
    polished = 0;
    for turn = 1:(120 + 10*count)
      values = in_doubles([z, z + z*1e-6], data{:});
      slope = (values(2) - values(1))/(z*1e-6);
      step = values(1)/(slope - values(1)*sum(1./(z - known)));
      if ~isfinite(step) || any(abs(z - known) <= small*abs(z)), break; end
      polished = polished + (abs(step) <= small*abs(z));
      if ~entire && abs(z - step - middle) >= limit
        steps = step./2.^(1:12);
        step = steps(find(abs(z - steps - middle) < limit, 1));
        if isempty(step), break; end
      end
      z = z - step;
      if polished == 3
        known(end + 1) = z;
        if abs(z - middle) < limit*(1 - 1e-13), inside(end + 1) = z; slopes(end + 1) = slope; end
        break
      end
    end
    if numel(inside) == count, break; end
  end
  if numel(inside) < count, return; end
  [value, rad] = Plain(in_balls(Num(inside)));
  distance = (abs(value) + rad)./abs(slopes);
  reach = 32*(distance + eps*abs(inside));
  steps = [1; 1i; -1; -1i]*reach;
  [there, rad] = Plain(in_balls(Num(inside + steps)));
  straight = abs(there - slopes.*steps) + rad < abs(slopes.*steps)/4;
  within = IsPositive(Sub(radius, Abs(Sub(Ball(inside, reach, 0), centre))));
  apart = abs(inside - inside.') > reach + reach.' | eye(count);
  if all(straight(:)) && all(within) && all(apart(:))
    found = arrayfun(@(z, rad) Ball(z, rad, 0), inside, 1.5*distance, 'UniformOutput', false);
  end
end
