% The zeros of f in a disc, by Newton's method with known zeros divided out.
function inside = roots_in_disc(f, centre, radius, count, known, entire)
  small = sqrt(eps);
  inside = [];
  for attempt = 1:(40*count + 200)
    z = centre + radius*mod(attempt*0.7548777, 1)*exp(attempt*3.5804122i);
    if attempt > 2*count, z = z/10^mod(attempt, 9); end
    for turn = 1:(120 + 10*count)
      value = f(z);
      step = value/((f(z + z*small) - value)/(z*small) - value*sum(1./(z - known)));
      if abs(step) <= small*abs(z) && all(abs(z - known) > 8*small*abs(z))
        known(end + 1) = z - step;
        if abs(z - centre) < radius*(1 - small), inside(end + 1) = z - step; end
        break
      end
      for halving = 1:12
        if ~entire && abs(z - step - centre) >= radius, step = step/2; end
      end
      z = z - step;
      if ~isfinite(z) || (~entire && abs(z - centre) >= radius), break; end
    end
    if numel(inside) == count, return; end
  end
  error('the roots could not be told apart');
end
