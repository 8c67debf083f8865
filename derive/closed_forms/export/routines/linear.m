% Balls around the x with matrix*[x; 1] = 0, whose rows may be redundant, or none if that fails.
% With an approximate inverse R, any e > |R| |residual| + |I - R A| e bounds the error (Krawczyk's test).
function found = solve_linear(matrix)
  found = {};
  [mids, rads] = deal(zeros(size(matrix)));
  for place = find(~cellfun('isempty', matrix(:))).'
    [mids(place), rads(place)] = Plain(matrix{place});
  end
  if ~all(isfinite(mids(:) + rads(:))), return; end
  count = columns(matrix) - 1;
  [~, ~, order] = lu(mids(:, 1:count), 'vector');
  mids = mids(order(1:count), :);
  rads = rads(order(1:count), :);
  A = mids(:, 1:count);
  [R, ~] = inv(A);
  x = zeros(count, 1);
  for turn = 1:3, x = x - R*(mids*[x; 1]); end  % iterative refinement
  rounding = eps/2*(sum(mids ~= 0, 2) + 2).*abs(mids);
  first = abs(R)*(abs(mids*[x; 1]) + (rads + rounding)*abs([x; 1]) + realmin);
  G = abs(eye(count) - R*A) + abs(R)*(rads(:, 1:count) + (count + 2)*eps*abs(A));
  bound = first;
  for turn = 1:20
    next = first + G*bound;
    if all(next < bound)
      found = arrayfun(@(mid, rad) Ball(mid, rad, 0), x, next, 'UniformOutput', false);
      return
    end
    bound = 1.1*next;
  end
end
